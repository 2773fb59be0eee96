//! The functions of one argument that a formula may call.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Function {
    Exp,
    Expm1,
    Log,
    Log1p,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    /// The derivative of `Abs`.
    Sign,
}

pub const NAMES: [(&str, Function); 19] = [
    ("exp", Function::Exp),
    ("expm1", Function::Expm1),
    ("log", Function::Log),
    ("ln", Function::Log),
    ("log1p", Function::Log1p),
    ("sqrt", Function::Sqrt),
    ("abs", Function::Abs),
    ("sin", Function::Sin),
    ("cos", Function::Cos),
    ("tan", Function::Tan),
    ("asin", Function::Asin),
    ("acos", Function::Acos),
    ("atan", Function::Atan),
    ("sinh", Function::Sinh),
    ("cosh", Function::Cosh),
    ("tanh", Function::Tanh),
    ("asinh", Function::Asinh),
    ("acosh", Function::Acosh),
    ("atanh", Function::Atanh),
];

impl Function {
    /// Also accepts NumPy's spelling of the inverse functions, such as `arctan`.
    pub fn named(name: &str) -> Option<Self> {
        let short = name.strip_prefix("arc").map_or(name.to_string(), |rest| format!("a{rest}"));
        NAMES.iter().find(|(known, _)| *known == short).map(|&(_, function)| function)
    }

    pub fn pointer(self) -> fn(f64) -> f64 {
        match self {
            Self::Exp => f64::exp,
            Self::Expm1 => f64::exp_m1,
            Self::Log => f64::ln,
            Self::Log1p => f64::ln_1p,
            Self::Sqrt => f64::sqrt,
            Self::Abs => f64::abs,
            Self::Sin => f64::sin,
            Self::Cos => f64::cos,
            Self::Tan => f64::tan,
            Self::Asin => f64::asin,
            Self::Acos => f64::acos,
            Self::Atan => f64::atan,
            Self::Sinh => f64::sinh,
            Self::Cosh => f64::cosh,
            Self::Tanh => f64::tanh,
            Self::Asinh => f64::asinh,
            Self::Acosh => f64::acosh,
            Self::Atanh => f64::atanh,
            Self::Sign => |x| if x == 0.0 { 0.0 } else { x.signum() },
        }
    }
}
