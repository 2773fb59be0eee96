//! One column of a NumPy array, in any numeric type and byte order.

use super::cell::{text_value, word};
use crate::message::{Message, message};
use npyz::{Endianness, TypeChar, TypeStr};
use std::collections::HashMap;
use std::rc::Rc;

/// One column inside an array's bytes.
#[derive(Clone)]
pub struct Column<'a> {
    pub name: String,
    kind: TypeStr,
    bytes: &'a [u8],
    pub stride: usize,
    pub rows: usize,
    /// Whether `bytes` ends with the first row, and the others are still to be read.
    pub is_streamed: bool,
    storage: Storage,
    /// The code of each row, if it holds labels that no float can stand for.
    codes: Option<Rc<[f64]>>,
}

/// The usual types, which are read without further ado.
#[derive(Clone, Copy, PartialEq)]
enum Storage {
    Double,
    Single,
    Integer,
    Byte,
    Other,
}

impl<'a> Column<'a> {
    pub fn new(name: String, kind: &TypeStr, bytes: &'a [u8], (stride, rows): (usize, usize)) -> Self {
        let storage = match (kind.type_char(), kind.num_bytes(), kind.endianness()) {
            (TypeChar::Float, Some(8), Endianness::Little) => Storage::Double,
            (TypeChar::Float, Some(4), Endianness::Little) => Storage::Single,
            (TypeChar::Int, Some(8), Endianness::Little) => Storage::Integer,
            (TypeChar::Uint | TypeChar::Bool, Some(1), _) => Storage::Byte,
            _ => Storage::Other,
        };
        Self { name, kind: kind.clone(), bytes, stride, rows, is_streamed: false, storage, codes: None }
    }

    /// Takes text, and whole numbers beyond the digits of a float, for labels. Their `words` are remembered.
    pub fn read_as_labels(&mut self, words: &mut HashMap<u64, String>) {
        let is_long =
            |row: usize| self.whole(row).is_some_and(|whole| whole.unsigned_abs() > 1 << f64::MANTISSA_DIGITS);
        if !self.is_streamed && (self.text(0).is_some() || (0..self.rows).any(is_long)) {
            let text =
                |row: usize| self.text(row).or(self.whole(row).map(|whole| whole.to_string())).unwrap_or_default();
            (self.codes, self.storage) =
                (Some((0..self.rows).map(|row| word(&text(row), words)).collect()), Storage::Other);
        }
    }

    /// The value of a row, if the column has whole numbers of eight bytes.
    fn whole(&self, row: usize) -> Option<i128> {
        let bytes = *self.bytes.get(row * self.stride..)?.first_chunk().filter(|_| self.kind.num_bytes() == Some(8))?;
        let bits = if self.kind.endianness() == Endianness::Big {
            u64::from_be_bytes(bytes)
        } else {
            u64::from_le_bytes(bytes)
        };
        match self.kind.type_char() {
            TypeChar::Int => Some(bits.cast_signed().into()),
            TypeChar::Uint => Some(bits.into()),
            _ => None,
        }
    }

    /// This column of a streamed array within some of its `rows`.
    pub fn within<'b>(&self, rows: &'b [u8]) -> Column<'b> {
        Column::new(
            String::new(),
            &self.kind,
            &rows[self.stride - self.bytes.len()..],
            (self.stride, rows.len() / self.stride),
        )
    }

    pub fn plain_size(&self) -> Option<usize> {
        self.kind.num_bytes().filter(|_| self.storage != Storage::Other)
    }

    /// Whether so many columns from this one on are all that its rows hold.
    pub fn fills_rows(&self, count: usize) -> bool {
        self.plain_size().is_some_and(|size| size * count == self.stride)
    }

    pub fn is_followed_by(&self, next: &Self) -> bool {
        let adjoins = |size: usize| std::ptr::eq(self.bytes[size..].as_ptr(), next.bytes.as_ptr());
        self.stride == next.stride && self.storage == next.storage && self.plain_size().is_some_and(adjoins)
    }

    /// One row of this column and of those that follow it.
    #[inline]
    pub fn read_run(&self, row: usize, values: &mut [f64]) -> Result<(), Message> {
        if self.storage == Storage::Other {
            values[0] = self.value(row)?;
        }
        self.convert(&self.bytes[row * self.stride..], values);
        Ok(())
    }

    /// Numbers of this column's type, if it has a [`Self::plain_size`].
    #[inline]
    pub fn convert(&self, bytes: &[u8], values: &mut [f64]) {
        fn each<const SIZE: usize>(values: &mut [f64], bytes: &[u8], number: impl Fn([u8; SIZE]) -> f64) {
            values.iter_mut().zip(bytes.as_chunks().0).for_each(|(value, word)| *value = number(*word));
        }
        match self.storage {
            Storage::Double => each(values, bytes, f64::from_le_bytes),
            Storage::Single => each(values, bytes, |word| f32::from_le_bytes(word).into()),
            Storage::Integer => each(values, bytes, |word| i64::from_le_bytes(word) as f64),
            Storage::Byte => each(values, bytes, |[byte]| byte.into()),
            Storage::Other => {}
        }
    }

    pub fn value(&self, row: usize) -> Result<f64, Message> {
        if let Some(codes) = &self.codes {
            return Ok(codes[row]);
        }
        let (size, big) = (self.kind.num_bytes().unwrap_or(0), self.kind.endianness() == Endianness::Big);
        let bytes = &self.bytes[row * self.stride..][..size];
        let bits = |bytes: &[u8]| {
            let push = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
            if big { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
        };
        match (self.kind.type_char(), size) {
            (TypeChar::Float, 8) => Ok(f64::from_bits(bits(bytes))),
            (TypeChar::Float, 4) => Ok(f64::from(f32::from_bits(bits(bytes) as u32))),
            (TypeChar::Float, 2) => Ok(half_precision(bits(bytes) as u16)),
            (TypeChar::Uint | TypeChar::Bool, 1..=8) => Ok(bits(bytes) as f64),
            (TypeChar::Int, 1..=8) => Ok(((bits(bytes) << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64),
            _ => text_value(
                &self.name,
                &self
                    .text(row)
                    .ok_or_else(|| message!("has the type {}", self.kind; "save it as float32 or float64"))?,
            ),
        }
    }

    pub fn text(&self, row: usize) -> Option<String> {
        let bytes = self.bytes.get(row * self.stride..)?.get(..self.kind.num_bytes()?)?;
        let letter = |&unit: &[u8; 4]| {
            char::from_u32(if self.kind.endianness() == Endianness::Big {
                u32::from_be_bytes(unit)
            } else {
                u32::from_le_bytes(unit)
            })
        };
        let text: String = match self.kind.type_char() {
            TypeChar::ByteStr => String::from_utf8_lossy(bytes).into_owned(),
            TypeChar::UnicodeStr => bytes.as_chunks().0.iter().filter_map(letter).collect(),
            _ => return None,
        };
        Some(text.trim_matches(['\0', ' ']).into())
    }
}

fn half_precision(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f64::from(bits & 0x3ff) / 1024.0);
    let size = match exponent {
        0 => fraction * 2.0_f64.powi(-14),
        0x1f if fraction == 0.0 => f64::INFINITY,
        0x1f => f64::NAN,
        _ => (1.0 + fraction) * 2.0_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}
