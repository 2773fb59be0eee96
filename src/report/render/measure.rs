//! What headings and axes call the quantity that a loss measures.

use crate::theory::loss::Loss;

/// N_d times the error, in a table.
pub fn trace(loss: &Loss) -> String {
    match loss {
        Loss::Mse => "trace".into(),
        Loss::Theta => "trace without c".into(),
        Loss::Kl => "N_d x KL".into(),
        Loss::Only(names) => format!("trace of {}", names.join(",")),
    }
}

/// The error itself, in a table.
pub fn error(loss: &Loss) -> &'static str {
    if *loss == Loss::Kl { "KL" } else { "MSE" }
}

/// The error on an axis.
pub fn error_in_words(loss: &Loss) -> String {
    match loss {
        Loss::Mse => "mean squared error".into(),
        Loss::Theta => "mean squared error without c".into(),
        Loss::Kl => "Kullback–Leibler divergence".into(),
        Loss::Only(names) => format!("mean squared error of {}", names.join(", ")),
    }
}

/// N_d times the error, on an axis.
pub fn trace_in_words(loss: &Loss) -> String {
    if *loss == Loss::Mse {
        "trace of the covariance".into()
    } else {
        format!("data points × {}", error_in_words(loss))
    }
}

/// How the two are related.
pub fn relation(loss: &Loss) -> &'static str {
    if *loss == Loss::Kl { "KL is the mean divergence from the truth to the fit" } else { "MSE = trace / N_d" }
}
