compare = fit = fit_g2 = gamma_opt = ladder = mse = noise_opt = sweep = verify = None
