//! Options and remedies as a Python user types them.

use asym::report::{Action, Flag, Wording};

pub struct Keywords;

pub fn keyword(name: &str) -> String {
    name.replace('-', "_")
}

impl Wording for Keywords {
    fn flag(&self, flag: Flag) -> String {
        keyword(flag.name()) + "="
    }

    fn action(&self, action: &Action) -> Option<String> {
        Some(match action {
            Action::Set(flag, Some(value)) if value.parse::<f64>().is_ok() => self.flag(*flag) + value,
            Action::Set(flag, Some(value)) => format!("{}\"{value}\"", self.flag(*flag)),
            Action::Set(flag @ Flag::Support, None) => self.flag(*flag) + "(low, high)",
            Action::Set(flag @ (Flag::Integer | Flag::Likelihood), None) => self.flag(*flag) + "True",
            Action::Set(flag, None) => self.flag(*flag),
            Action::Unset(flags) => flags.iter().map(|&flag| self.flag(flag)).collect::<Vec<_>>().join(" and "),
            Action::Run(command) => format!("asym.{}", keyword(command)),
            Action::ReuseFit => "this result, and give it as nonlin= to use the fit".into(),
            _ => return None,
        })
    }
}
