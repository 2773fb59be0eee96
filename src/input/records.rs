//! Quoted cells that hold line breaks, as a field of notes does.

use std::borrow::Cow;

/// A quote that is not closed within so many lines is taken for a stray one.
const MOST_LINES: usize = 200;

/// Puts each record on one line, and the line breaks that it held after it, so that later lines keep their numbers.
#[derive(Default)]
pub struct Records {
    /// The lines of a record that is not complete yet.
    open: Vec<String>,
}

fn has_odd_quotes(line: &str) -> bool {
    line.bytes().filter(|&byte| byte == b'"').count() % 2 == 1
}

/// Whether a line ends within a cell that begins with a quote, and is no comment.
fn opens_cell(line: &str) -> bool {
    let (mut is_quoted, mut before) = (false, b',');
    for byte in line.bytes() {
        match byte {
            b'#' if !is_quoted && before.is_ascii_whitespace() => return false,
            b'"' if is_quoted || b",;\t| \"".contains(&before) => is_quoted = !is_quoted,
            _ => {}
        }
        before = byte;
    }
    is_quoted && !line.starts_with('#')
}

impl Records {
    /// `text` is whole lines.
    pub fn join<'a>(&mut self, text: &'a str) -> Cow<'a, str> {
        if self.open.is_empty() && !(text.contains('"') && text.split('\n').any(has_odd_quotes)) {
            return text.into();
        }
        let mut joined = String::with_capacity(text.len());
        for line in text.split_inclusive('\n') {
            if self.open.is_empty() && !opens_cell(line) {
                joined += line;
                continue;
            }
            self.open.push(line.into());
            // The quote in front puts the line inside the cell that it continues.
            if self.open.len() > 1 && !opens_cell(&format!("\"{line}")) {
                let lines = Vec::from_iter(self.open.iter().map(|line| line.trim_end_matches(['\r', '\n'])));
                joined += &(lines.join(" ") + "\n" + &"#\n".repeat(lines.len() - 1));
                self.open.clear();
            } else if self.open.len() > MOST_LINES {
                joined += &std::mem::take(&mut self.open).concat();
            }
        }
        joined.into()
    }

    /// What is left at the end of the file.
    pub fn rest(self) -> Option<String> {
        (!self.open.is_empty()).then(|| self.open.concat())
    }
}
