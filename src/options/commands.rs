//! Each command, with the options that it alone has.

use super::shared::{
    Choices, ESTIMATOR, FORMAT, GROUPS, INFERENCES, INTEGRATION, MISSING, MODEL, RIVALS, ROW_WEIGHTS, RUN, STARTS,
    columns, data, described, design, draws, fitted, noise, plot, rows, table,
};
use super::{Command, Failure, Given, Job, Kind, Setter, Spec, file, set};
use crate::limits;
use crate::message::Flag;
use crate::problem::Family;
use crate::report::Evaluate;

/// A command's own options, then those that state a problem.
macro_rules! with_problem {
    ($first:expr $(, $rivals:expr $(, $inferences:expr)?)?) => {
        &[
            (None, $first),
            $($((Some("After the fit"), $inferences),)?)?
            (Some("Model"), MODEL),
            (Some("Estimator"), ESTIMATOR),
            $((Some("Estimator"), $rivals),)?
            (Some("Run"), INTEGRATION),
            (Some("Run"), RUN),
            (Some("Run"), FORMAT),
        ]
    };
}

pub const COMMANDS: &[Command] =
    &[MSE, COMPARE, GAMMA_OPT, FIT_G2, NOISE_OPT, FIT, EVALUATE, SELECT, VERIFY, SWEEP, LADDER, MBAR, SAMPLE, FIGURES];

const FAMILIES: Choices<Family> = &[
    ("gaussian", "The data's Gaussian, scaled by 1/50 to 50", Family::Gaussian),
    ("gengauss", "Generalised Gaussians of shape 1/4 to 16 and scale 1/10 to 10", Family::GenGauss),
    ("model", "The model itself at other parameters", Family::Model),
];

const PLANNED_RIDGE: Spec = Spec::new(
    Flag::Ridge,
    Kind::Number,
    "L",
    "With `data`, plan for a fit under this ridge",
    set!(question.ridge, |given| given.number()?),
);

const fn at_size(set: Setter) -> Spec {
    Spec::new(Flag::NData, Kind::Number, "N", "Also give the error with this many data points", set)
}

#[rustfmt::skip]
const MSE: Command = Command {
    name: "mse",
    about: "How accurate is this estimator?",
    examples: &[
        ("--nonlin nc --alpha 1", r#"nonlin="nc", alpha=1"#),
        ("--log-density '-a*x^4 + b*x^2' --param a=1 --param b=2 --n-data 5000",
            r#"log_density="-a*x^4 + b*x^2", param={"a": 1, "b": 2}, n_data=5000"#),
    ],
    sections: with_problem!(&[
        at_size(set!(mse.n_data, |given| given.sample_size()?)),
        Spec::new(Flag::Matrices, Kind::Switch, "", "Also give I, A, A_gamma, B and Sigma",
            set!(mse.matrices, |given| given.switch()?)),
        PLANNED_RIDGE,
    ]),
    answer: |job, observer| Ok(Some(job.mse.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const COMPARE: Command = Command {
    name: "compare",
    about: "How far is it from maximum likelihood, and would another method do better?",
    examples: &[
        ("--alpha 4", "alpha=4"),
        ("--log-density 'a*x^2 - b*x^4' --param a=2,b=1 --loss kl --plot efficiency.svg",
            r#"log_density="a*x^2 - b*x^4", param={"a": 2, "b": 1}, loss="kl""#),
    ],
    sections: with_problem!(&[
        at_size(set!(compare.n_data, |given| given.sample_size()?)),
        Spec::new(Flag::TargetMse, Kind::Number, "E", "Also give the data points that bring the error down to this",
            set!(compare.target_mse, |given| given.positive()?)),
        plot("Draw efficiency against gamma, as SVG or PNG"),
    ], RIVALS),
    answer: |job, observer| Ok(Some(job.compare.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const GAMMA_OPT: Command = Command {
    name: "gamma-opt",
    about: "How do I split my samples between data and noise?",
    examples: &[
        ("", ""),
        ("--nonlin nce --target-mse 0.001 --data-cost 20", r#"nonlin="nce", target_mse=0.001, data_cost=20"#),
    ],
    sections: with_problem!(&[
        Spec::new(Flag::NTotal, Kind::Number, "N", "Give the sample sizes for this budget, counted in noise points",
            set!(gamma_opt.n_total, |given| given.sample_size()?)).excluding(&[Flag::TargetMse]),
        Spec::new(Flag::TargetMse, Kind::Number, "E", "Give the cheapest sample sizes that reach this mean squared error",
            set!(gamma_opt.target_mse, |given| given.positive()?)),
        Spec::new(Flag::DataCost, Kind::Number, "C", "The price of a data point, in noise points [default: 1]",
            set!(gamma_opt.data_cost, |given| given.positive()?)),
        PLANNED_RIDGE,
        Spec::new(Flag::Estimator, Kind::Names, "LIST", "ranking, for the best whole number of noise points, and the values of `nonlin`",
            set!(question.estimator, |given| given.each(&Given::text)?)),
        plot("Draw the error against gamma, as SVG or PNG"),
    ]),
    answer: |job, observer| Ok(Some(job.gamma_opt.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const FIT_G2: Command = Command {
    name: "fit-g2",
    about: "Which nonlinearity is best?",
    examples: &[("", ""), ("--alpha 3 --degree 8 --plot g2.svg", "alpha=3, degree=8")],
    sections: with_problem!(&[
        Spec::new(Flag::Degree, Kind::Whole, "DEGREE", "The degree of the polynomial g2'(q), up to 32 [default: 6]",
            set!(fit_g2.degree, |given| given.count::<0, 32>()?)),
        Spec::new(Flag::QMax, Kind::Number, "Q", "Points with a ratio q above this get no weight [default: 10]",
            set!(fit_g2.q_max, |given| given.positive()?)),
        plot("Draw the fitted curve, as SVG or PNG"),
    ]),
    answer: |job, observer| Ok(Some(job.fit_g2.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const NOISE_OPT: Command = Command {
    name: "noise-opt",
    about: "Which noise is best?",
    examples: &[
        ("--model gauss-var --nonlin nce --plot noise.svg", r#"model="gauss-var", nonlin="nce""#),
        ("--nonlin nc --family gengauss", r#"nonlin="nc", family="gengauss""#),
    ],
    sections: with_problem!(&[
        Spec::new(Flag::Family, Kind::Choice(|| described(FAMILIES)), "FAMILY",
            "Search this family, for any nonlinearity, instead of all densities",
            set!(noise_opt.family, |given| given.choice(FAMILIES)?)),
        Spec::new(Flag::WithGamma, Kind::Switch, "", "Choose gamma too, for a fixed budget",
            set!(noise_opt.with_gamma, |given| given.switch()?)).excluding(&[Flag::Gamma]),
        Spec::new(Flag::DataCost, Kind::Number, "C", "With `with-gamma`, the price of a data point in noise points [default: 1]",
            set!(noise_opt.data_cost, |given| given.positive()?)),
        PLANNED_RIDGE,
        plot("Draw the data density and the best noise, as SVG or PNG"),
        Spec::new(Flag::Grid, Kind::Output, "FILE", "Write both densities on a grid, as CSV",
            set!(grid, |given| file::output_path(given.path()?)?)),
    ]),
    answer: |job, observer| {
        if job.noise_opt.data_cost.is_some() && !job.noise_opt.with_gamma {
            let [cost, joint] = [Flag::DataCost, Flag::WithGamma].map(|flag| observer.wording().flag(flag));
            return Err(Failure::Usage(format!("{cost} matters only with {joint}; give that too")));
        }
        job.noise_opt.needs_densities = job.plot.is_some() || job.grid.is_some();
        Ok(Some(job.noise_opt.run(&job.question, observer)?))
    },
};

#[rustfmt::skip]
const FIT: Command = Command {
    name: "fit",
    about: "What is the estimate, from observations, a table or simulated data?",
    examples: &[
        ("--n-data 5000 --dim 2 --mixing random", r#"data=waits, log_density="-rate*x", param={"rate": 1}, support=(0, None)"#),
        ("--model gauss-var --theta 3 --n-data 1000 --gamma 0.1", r#"model="gauss-var", theta=3, n_data=1000, gamma=0.1"#),
    ],
    sections: with_problem!(&[
        Spec::new(Flag::NData, Kind::Number, "N", "Simulate this many data points from the model",
            set!(fit.n_data, |given| given.sample_size()?)).excluding(&[Flag::Data, Flag::Table]),
        Spec::new(Flag::Start, Kind::Choice(|| described(STARTS)), "START", "Where a fit to simulated data starts [default: truth]",
            set!(fit.start, |given| given.choice(STARTS)?)).excluding(&[Flag::Data, Flag::Table]),
        Spec::new(Flag::NNoise, Kind::NoiseSize, "N|auto",
            "The number of noise points, in place of `gamma`. auto adds noise until its share of each variance is at most 5%, \
            or for the work of about twenty fits",
            set!(fit.n_noise, |given| given.noise_size()?)).excluding(&[Flag::Gamma]),
        Spec::new(Flag::Ridge, Kind::Number, "L",
            "Subtract L·|theta|²/2 from the summed objective, for separated cells and redundant parameters. c is not penalised",
            set!(fit.ridge, |given| given.number()?)),
        Spec::new(Flag::Matrices, Kind::Switch, "", "Also give the covariance matrix of the estimate",
            set!(fit.matrices, |given| given.switch()?)),
        Spec::new(Flag::Likelihood, Kind::Switch, "", "Give the log-likelihood even if log Z must be sampled, and the optimism for any number of parameters",
            set!(fit.likelihood, |given| given.switch()?)),
        Spec::new(Flag::Save, Kind::Output, "FILE", "Save the fit as JSON, for `fitted`, evaluate and select",
            set!(save, |given| file::output_path(given.path()?)?)),
        plot("Draw the fitted density or mean over the data, or else the estimates, as SVG or PNG"),
    ], RIVALS, INFERENCES),
    answer: |job, observer| {
        (job.fit.inferences, job.fit.is_saved) = (job.inferences.clone(), job.save.is_some());
        Ok(Some(job.fit.run(&job.question, observer)?))
    },
};

const LOG_Z_DRAWS: Spec =
    draws("For a model that is too large to integrate, the draws behind log Z [default: up to 262144]");

#[rustfmt::skip]
const EVALUATE: Command = Command {
    name: "evaluate",
    about: "What does a saved fit say of new rows, and what follows from its estimate?",
    examples: &[("--fitted examples/data/gamma.json --data examples/data/engel.csv --derive mean=a/b", r#"fits[0], data=[0.5, 2], derive={"mean": "1/b"}"#)],
    sections: &[
        (None, &[
            fitted("The saved fit").required(),
            data("Rows whose normalised log-density is wanted. With covariates they get their mean too, and need no response"),
            design("Rows of covariates whose mean alone is wanted").excluding(&[Flag::Data, Flag::Table]),
            table("Rows whose log-ratio is wanted, for the fit of a table. They need only its scores"),
            columns("The variables of `data`, by name or by number from 1 [default: those of the fit]"),
            MISSING,
        ]),
        (Some("After the fit"), INFERENCES),
        (Some("Run"), &[LOG_Z_DRAWS]),
        (Some("Run"), RUN),
        (Some("Run"), FORMAT),
    ],
    answer: |job, observer| Ok(Some(Evaluate { inferences: job.inferences.clone() }.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const SELECT: Command = Command {
    name: "select",
    about: "Which of these fits is better, or can the data not tell?",
    examples: &[("examples/data/gamma.json examples/data/lognormal.json --data examples/data/engel.csv", "fits, data=waits")],
    sections: &[
        (None, &[
            Spec::new(Flag::Fits, Kind::Fits, "FIT", "Two saved fits or more", set!(select.fits, |given| given.all(Given::saved_fit)?)).required(),
            data("The observations that were fitted, or new ones"),
            table("The table that was fitted, or a new one"),
            columns("The variables of `data`, by name or by number from 1 [default: those of the fits]"),
            rows("What the order of the rows means [default: as in the fits]"),
            MISSING,
            GROUPS,
            ROW_WEIGHTS,
            plot("Draw each difference from the best with its error, as SVG or PNG"),
        ]),
        (Some("Run"), &[LOG_Z_DRAWS]),
        (Some("Run"), RUN),
        (Some("Run"), FORMAT),
    ],
    answer: |job, observer| Ok(Some(job.select.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const VERIFY: Command = Command {
    name: "verify",
    about: "Do real fits match the prediction?",
    examples: &[("--nonlin nc,invis --n-data 1000,4000 --replicates 100", r#"nonlin=["nc", "invis"], n_data=[1000, 4000], replicates=100"#)],
    sections: with_problem!(&[
        Spec::new(Flag::NData, Kind::Numbers, "LIST", "The sizes of the data sample [default: 10000]",
            set!(verify.n_data, |given| given.each(&Given::sample_size)?)),
        Spec::new(Flag::Replicates, Kind::Whole, "N", "Fits at each size [default: 200]",
            set!(verify.replicates, |given| given.count::<2, 1_000_000>()?)),
        Spec::new(Flag::Start, Kind::Choice(|| described(STARTS)), "START", "Where each fit starts [default: truth]",
            set!(verify.start, |given| given.choice(STARTS)?)),
        plot("Draw predicted and observed error against the sample size, as SVG or PNG"),
    ], RIVALS),
    answer: |job, observer| Ok(Some(job.verify.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const SWEEP: Command = Command {
    name: "sweep",
    about: "How does the error move over a grid of settings?",
    examples: &[
        ("--nonlin nc,invis --vary alpha=0.6:1.8:7 --vary gamma=0.1:10:3:log --format csv",
            r#"{"alpha": (0.6, 1.8, 7), "gamma": (0.1, 10, 3, "log")}, nonlin="nc""#),
        ("--nonlin nc --vary gamma=1,2,7", r#"{"gamma": [1, 2, 7]}, nonlin="nc""#),
    ],
    sections: with_problem!(&[
        Spec::new(Flag::Vary, Kind::Axes, "NAME=FROM:TO:COUNT[:log]|NAME=LIST",
            "A range or a list of values of alpha, dim, theta, gamma, noise.KEY or a parameter. Several make a grid; the last \
            one moves fastest",
            set!(sweep.vary, |given| given.axes()?)).required(),
        Spec::new(Flag::Shard, Kind::Shard, "K/N", "Compute slice K of N, counted from 1. As text or CSV, the slices concatenate to the whole",
            set!(sweep.shard, |given| given.shard()?)).excluding(&[Flag::Plot]),
        at_size(set!(sweep.n_data, |given| given.sample_size()?)),
        plot("Draw lines for one varied value or a heat map for two, as SVG or PNG"),
    ], RIVALS),
    answer: |job, observer| {
        job.sweep.plot = job.plot.is_some();
        Ok(Some(job.sweep.report(&job.question, observer)?))
    },
};

#[rustfmt::skip]
const LADDER: Command = Command {
    name: "ladder",
    about: "How many states between noise and model, and where?",
    examples: &[
        ("--alpha 1 --dim 1000", "alpha=1, dim=1000"),
        ("--model gauss-mean --noise model:theta=8 --states 2,5 --target-mse 0.001",
            r#"model="gauss-mean", noise="model:theta=8", states=[2, 5], target_mse=0.001"#),
    ],
    sections: &[
        (None, &[
            Spec::new(Flag::States, Kind::Numbers, "LIST", "Numbers of states, each placed at its best temperatures [default: a few]",
                set!(ladder.states, |given| given.each(&Given::count::<2, 500>)?)),
            Spec::new(Flag::Temperatures, Kind::Numbers, "LIST", "Your own temperatures, rising from 0, the noise, to 1, the model",
                set!(ladder.temperatures, |given| given.each(&Given::number)?)).excluding(&[Flag::States]),
            Spec::new(Flag::TargetMse, Kind::Number, "E", "Give the samples of each state that bring the variance of log Z down to this",
                set!(ladder.target_mse, |given| given.positive()?)),
            noise("The density at temperature 0, named as in mse [default: gaussian; independent for binary models, poisson for counts]"),
            plot("Draw the variance against the number of states, as SVG or PNG"),
        ]),
        (Some("Model"), MODEL),
        (Some("Run"), RUN),
        (Some("Run"), FORMAT),
    ],
    answer: |job, observer| Ok(Some(job.ladder.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const MBAR: Command = Command {
    name: "mbar",
    about: "What is each state's normaliser, from samples of all?",
    examples: &[("--table examples/data/states.csv --plot overlap.svg", "")],
    sections: &[
        (None, &[
            table("Samples with a column state and a column of reduced energies for each state, or an .npz with u_kn and N_k").required(),
            columns("The states to use, by name or by number from 1 [default: all]"),
            rows("What the order of each state's samples means [default: auto]"),
            Spec::new(Flag::Discard, Kind::Number, "N", "Drop the first N samples of each chain, as equilibration",
                set!(mbar.discard, |given| given.count::<0, { limits::PLANNED_POINTS }>()?)),
            Spec::new(Flag::Reference, Kind::Text, "STATE", "The state whose free energy is zero [default: the first]",
                set!(mbar.reference, |given| given.text()?)),
            Spec::new(Flag::Average, Kind::Names, "LIST", "Columns to average in every state", set!(mbar.average, |given| given.columns()?)),
            Spec::new(Flag::Profile, Kind::Text, "COLUMN:LO:HI:BINS", "Give the free energy along this column, in equal bins",
                set!(mbar.profile, |given| given.profile()?)),
            Spec::new(Flag::At, Kind::Text, "STATE", "The state of that profile [default: the sole one without samples, or else the first]",
                set!(mbar.at, |given| given.text()?)),
            Spec::new(Flag::Matrices, Kind::Switch, "", "Also give the covariance of the free energies", set!(mbar.matrices, |given| given.switch()?)),
            Spec::new(Flag::Budget, Kind::Number, "N", "Say where this many further samples lower the last state's error most",
                set!(mbar.budget, |given| given.sample_size()?)),
            plot("Draw the overlap matrix, or the profile, as SVG or PNG"),
        ]),
        (Some("Run"), RUN),
        (Some("Run"), FORMAT),
    ],
    answer: |job, observer| Ok(Some(std::mem::take(&mut job.mbar).run(&job.question.model, observer)?)),
};

#[rustfmt::skip]
const SAMPLE: Command = Command {
    name: "sample",
    about: "What do draws from the model look like, and what is its log Z?",
    examples: &[("--log-density 'a*x^2 - x^4' --param a=2 --n-data 500 --format csv", r#"log_density="a*x^2 - x^4", param={"a": 2}, n_data=500"#)],
    sections: &[
        (None, &[
            Spec::new(Flag::NData, Kind::Number, "N", "The number of draws [default: 1000, or one for each row of covariates]", set!(sample.n_data, |given| given.sample_size()?)),
            draws("For a model that is too large to integrate, the draws behind log Z and the weights of its modes [default: up to 262144]"),
        ]),
        (Some("Model"), MODEL),
        (Some("Run"), RUN),
        (Some("Run"), FORMAT),
    ],
    answer: |job, observer| Ok(Some(job.sample.run(&job.question, observer)?)),
};

#[rustfmt::skip]
const FIGURES: Command = Command {
    name: "figures",
    about: "Draw the paper's Figures 1 to 3",
    examples: &[("--quick --out preview", "")],
    sections: &[
        (None, &[
            Spec::new(Flag::Out, Kind::Output, "FOLDER", "The folder for figure1, figure2 and figure3, each as .svg, .png and .csv [default: figures]",
                set!(folder, |given| given.path()?)),
            Spec::new(Flag::Quick, Kind::Switch, "", "Run 20 fits for each marker of Figure 1 instead of 800",
                set!(figures.quick, |given| given.switch()?)),
        ]),
        (Some("Run"), RUN),
    ],
    answer: Job::write_figures,
};
