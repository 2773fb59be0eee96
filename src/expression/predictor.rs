//! A name in a formula that stands for a sum of covariates, each with a coefficient.

#[derive(Debug, Clone, PartialEq)]
pub struct Predictor {
    pub name: String,
    pub has_intercept: bool,
    /// The covariates that get a coefficient, and those that are added as they are.
    pub columns: Vec<String>,
    pub offsets: Vec<String>,
}

impl Predictor {
    /// The name of each coefficient, and its covariate unless it is the intercept.
    pub fn coefficients(&self) -> impl Iterator<Item = (String, Option<&String>)> {
        let columns = self.has_intercept.then_some(None).into_iter().chain(self.columns.iter().map(Some));
        columns.map(|column| (format!("{}.{}", self.name, column.map_or("intercept", String::as_str)), column))
    }
}
