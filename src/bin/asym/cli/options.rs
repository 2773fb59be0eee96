//! Each command's own flags, handed to the library's command of the same name.

use super::file;
use super::flags::{FormatName, ModelArgs, ProblemArgs, RivalArgs, RowsName, RunArgs, StartName};
use super::job::{Job, Task};
use asym::report::{
    Compare, Figures, Fit, FitG2, GammaOpt, Ladder, Mbar, Mse, NoiseOpt, Shard, Sweep, Vary, Verify, values,
};
use asym::{Family, NoiseSize};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct CompareArgs {
    /// Also give the error with this many data points
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size)]
    n_data: Option<usize>,
    /// Draw efficiency against gamma, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: RivalArgs,
}

impl CompareArgs {
    pub fn job(self) -> Job {
        let mut command = Compare::default();
        command.n_data = self.n_data;
        self.problem.job(Task::Compare(command), self.plot)
    }
}

#[derive(clap::Args)]
pub struct MseArgs {
    /// Also give the mean squared error with this many data points
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size)]
    n_data: Option<usize>,
    /// Also give I, A, A_gamma, B and Sigma
    #[arg(long)]
    matrices: bool,
    #[command(flatten)]
    problem: ProblemArgs,
}

impl MseArgs {
    pub fn job(self) -> Job {
        let mut command = Mse::default();
        (command.n_data, command.matrices) = (self.n_data, self.matrices);
        self.problem.job(Task::Mse(command), None)
    }
}

#[derive(clap::Args)]
pub struct GammaOptArgs {
    /// Give the sample sizes for this budget, counted in noise points
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size, conflicts_with = "target_mse")]
    n_total: Option<usize>,
    /// Give the cheapest sample sizes that reach this mean squared error
    #[arg(long, value_name = "E", allow_hyphen_values = true, value_parser = values::positive)]
    target_mse: Option<f64>,
    /// The price of a data point, in noise points
    #[arg(long, value_name = "C", default_value = "1", allow_hyphen_values = true, value_parser = values::positive)]
    data_cost: f64,
    /// Draw the error against gamma, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

impl GammaOptArgs {
    pub fn job(self) -> Job {
        let mut command = GammaOpt::default();
        (command.n_total, command.target_mse, command.data_cost) = (self.n_total, self.target_mse, self.data_cost);
        self.problem.job(Task::GammaOpt(command), self.plot)
    }
}

#[derive(clap::Args)]
pub struct FitG2Args {
    /// The degree of the polynomial g2'(q), up to 32
    #[arg(long, default_value = "6", allow_hyphen_values = true, value_parser = values::count::<0, 32>)]
    degree: usize,
    /// Points with a ratio q above this get no weight
    #[arg(long, value_name = "Q", default_value = "10", allow_hyphen_values = true, value_parser = values::positive)]
    q_max: f64,
    /// Draw the fitted curve, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

impl FitG2Args {
    pub fn job(self) -> Job {
        let mut command = FitG2::default();
        (command.degree, command.q_max) = (self.degree, self.q_max);
        self.problem.job(Task::FitG2(command), self.plot)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum FamilyName {
    /// The data's Gaussian, scaled by 1/50 to 50
    Gaussian,
    /// Generalised Gaussians of shape 1/4 to 16 and scale 1/10 to 10
    Gengauss,
    /// The model itself at other parameters
    Model,
}

#[derive(clap::Args)]
pub struct NoiseOptArgs {
    /// Search this family, for any nonlinearity, instead of all densities
    #[arg(long, value_enum, ignore_case = true)]
    family: Option<FamilyName>,
    /// Choose gamma too, for a fixed budget
    #[arg(long, conflicts_with = "gamma")]
    with_gamma: bool,
    /// With --with-gamma, the price of a data point in noise points [default: 1]
    #[arg(long, value_name = "C", requires = "with_gamma", allow_hyphen_values = true, value_parser = values::positive)]
    data_cost: Option<f64>,
    /// Draw the data density and the best noise, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    /// Write both densities on a grid, as CSV
    #[arg(long, value_name = "FILE", value_parser = file::output_path)]
    grid: Option<PathBuf>,
    #[command(flatten)]
    problem: ProblemArgs,
}

impl NoiseOptArgs {
    pub fn job(self) -> Job {
        let mut command = NoiseOpt::default();
        command.family = self.family.map(|name| match name {
            FamilyName::Gaussian => Family::Gaussian,
            FamilyName::Gengauss => Family::GenGauss,
            FamilyName::Model => Family::Model,
        });
        (command.with_gamma, command.data_cost) = (self.with_gamma, self.data_cost);
        command.needs_densities = self.plot.is_some() || self.grid.is_some();
        Job { grid: self.grid, ..self.problem.job(Task::NoiseOpt(command), self.plot) }
    }
}

#[derive(clap::Args)]
pub struct FitArgs {
    /// Simulate this many data points from the model
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size, conflicts_with_all = ["data", "table"])]
    n_data: Option<usize>,
    /// Where a fit to simulated data starts [default: truth]
    #[arg(long, value_enum, ignore_case = true, conflicts_with_all = ["data", "table"])]
    start: Option<StartName>,
    /// The number of noise points, in place of --gamma. auto adds noise until its share of each variance is at most
    /// 5%, up to 1000 points for each data point and 2e6 in all
    #[arg(long, value_name = "N|auto", allow_hyphen_values = true, value_parser = values::noise_size, conflicts_with = "gamma")]
    n_noise: Option<NoiseSize>,
    /// Subtract L·|theta|²/2 from the summed objective, for separated cells and redundant parameters. c is not penalised
    #[arg(long, value_name = "L", allow_hyphen_values = true, value_parser = values::number)]
    ridge: Option<f64>,
    /// Also give the covariance matrix of the estimate
    #[arg(long)]
    matrices: bool,
    /// Draw the fitted density over the data, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: RivalArgs,
}

impl FitArgs {
    pub fn job(self) -> Job {
        let mut command = Fit::default();
        (command.n_data, command.start) = (self.n_data, self.start.map(Into::into).unwrap_or_default());
        command.ridge = self.ridge;
        (command.n_noise, command.matrices, command.needs_density) = (self.n_noise, self.matrices, self.plot.is_some());
        self.problem.job(Task::Fit(command), self.plot)
    }
}

#[derive(clap::Args)]
pub struct VerifyArgs {
    /// A comma list of data sample sizes
    #[arg(long, value_name = "LIST", default_value = "10000", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::sample_size)]
    n_data: Vec<usize>,
    /// Fits at each size
    #[arg(long, value_name = "N", default_value = "200", allow_hyphen_values = true, value_parser = values::count::<2, 1_000_000>)]
    replicates: usize,
    /// Where each fit starts
    #[arg(long, value_enum, ignore_case = true, default_value = "truth")]
    start: StartName,
    /// Draw predicted and observed error against the sample size, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: RivalArgs,
}

impl VerifyArgs {
    pub fn job(self) -> Job {
        let mut command = Verify::default();
        (command.n_data, command.replicates, command.start) = (self.n_data, self.replicates, self.start.into());
        self.problem.job(Task::Verify(command), self.plot)
    }
}

#[derive(clap::Args)]
pub struct SweepArgs {
    /// A value to vary: alpha, dim, theta, gamma, noise.KEY or a formula's parameter. Repeat it for a
    /// grid; the last one moves fastest
    #[arg(long, value_name = "NAME=FROM:TO:COUNT[:log]", required = true, value_parser = Vary::parse)]
    vary: Vec<Vary>,
    /// Compute slice K of N, counted from 1. As text or CSV, the slices concatenate to the whole
    #[arg(long, value_name = "K/N", allow_hyphen_values = true, value_parser = Shard::parse, conflicts_with = "plot")]
    shard: Option<Shard>,
    /// Also give the mean squared error with this many data points
    #[arg(long, value_name = "N", allow_hyphen_values = true, value_parser = values::sample_size)]
    n_data: Option<usize>,
    /// Draw lines for one varied value or a heat map for two, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    problem: RivalArgs,
}

impl SweepArgs {
    pub fn job(self) -> Job {
        let mut command = Sweep::default();
        (command.vary, command.shard, command.n_data) = (self.vary, self.shard, self.n_data);
        command.plot = self.plot.is_some();
        self.problem.job(Task::Sweep(command), self.plot)
    }
}

#[derive(clap::Args)]
pub struct LadderArgs {
    /// A comma list of numbers of states, each placed at its best temperatures [default: a few]
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::count::<2, 500>)]
    states: Vec<usize>,
    /// Your own temperatures, rising from 0, the noise, to 1, the model
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_hyphen_values = true, value_parser = values::number, conflicts_with = "states")]
    temperatures: Vec<f64>,
    /// Give the samples of each state that bring the variance of log Z down to this
    #[arg(long, value_name = "E", allow_hyphen_values = true, value_parser = values::positive)]
    target_mse: Option<f64>,
    /// The density at temperature 0, named as in mse [default: gaussian; independent for binary models, poisson for counts]
    #[arg(long)]
    noise: Option<String>,
    /// Draw the variance against the number of states, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    run: RunArgs,
    /// The form of the results
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: FormatName,
}

impl LadderArgs {
    pub fn job(self) -> Job {
        let mut command = Ladder::default();
        (command.states, command.temperatures, command.target_mse) = (self.states, self.temperatures, self.target_mse);
        let mut job = self.run.job(Task::Ladder(command), self.format, self.plot);
        (job.question.model, job.question.noise) = (self.model.into(), self.noise);
        job
    }
}

#[derive(clap::Args)]
pub struct MbarArgs {
    /// Samples with a column state and a column of reduced energies for each state, or an .npz with u_kn and N_k
    #[arg(long, value_name = "FILE")]
    table: PathBuf,
    /// The states to use, by name or by number from 1 [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    /// What the order of each state's samples means
    #[arg(long, value_enum, ignore_case = true, default_value = "auto")]
    rows: RowsName,
    /// Draw the overlap matrix, as SVG or PNG
    #[arg(long, value_name = "FILE", value_parser = file::chart_path)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    run: RunArgs,
    /// The form of the results
    #[arg(long, value_enum, ignore_case = true, default_value = "text")]
    format: FormatName,
}

impl MbarArgs {
    pub fn job(self) -> Job {
        let mut job = self.run.job(Task::Mbar(Mbar::default()), self.format, self.plot);
        let options = &mut job.question.model;
        (options.table, options.columns, options.rows) = (Some(self.table), self.columns, self.rows.into());
        job
    }
}

#[derive(clap::Args)]
pub struct FiguresArgs {
    /// The folder for figure1, figure2 and figure3, each as .svg, .png and .csv
    #[arg(long, value_name = "FOLDER", default_value = "figures")]
    out: PathBuf,
    /// Run 20 fits for each marker of Figure 1 instead of 800
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    run: RunArgs,
}

impl FiguresArgs {
    pub fn job(self) -> Job {
        let mut command = Figures::default();
        (command.quick, command.seed) = (self.quick, self.run.seed);
        Job { threads: self.run.threads, ..Job::new(Task::Figures(command, self.out)) }
    }
}
