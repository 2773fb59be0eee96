//! What a column can say of its rows.

use crate::message::Flag;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Source,
    Offset,
    Set,
    Group,
    Weight,
    Category,
    LogDensity,
    Observable,
}

impl Role {
    pub fn holds_words(self) -> bool {
        matches!(self, Self::Set | Self::Group | Self::Category)
    }

    pub fn flag(self) -> Flag {
        match self {
            Self::Source => Flag::Source,
            Self::Offset => Flag::Offset,
            Self::Set => Flag::Sets,
            Self::Group => Flag::Groups,
            Self::Weight => Flag::RowWeights,
            Self::Category => Flag::Categories,
            Self::LogDensity => Flag::LogDensity,
            Self::Observable => Flag::Average,
        }
    }
}
