//! From a file to UTF-8 text with Unix line ends.

use crate::error::{Result, refuse};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

/// Bytes inspected to tell the encoding.
const SNIFF: usize = 4096;

/// The whole file. A stream that begins with nothing but zeros is not read on, as it may never end.
pub fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let mut file = std::fs::File::open(path)?;
    let mut bytes = Vec::new();
    file.by_ref().take(SNIFF as u64).read_to_end(&mut bytes)?;
    if bytes.iter().any(|&byte| byte != 0) {
        file.read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let head = &bytes[..bytes.len().min(SNIFF)];
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let (encoding, skip) = Encoding::for_bom(bytes).unwrap_or(match (zeros(0), zeros(1)) {
        (even, odd) if odd > head.len() / 4 && even < odd / 4 => (UTF_16LE, 0),
        (even, odd) if even > head.len() / 4 && odd < even / 4 => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let text = match encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]) {
        Some(text) => text,
        // Only names can be affected: digits are the same in every such code page.
        None if encoding == UTF_8 && skip == 0 => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        None => refuse!("the text is not valid {}; save it again as UTF-8", encoding.name()),
    };
    let head = &text.as_bytes()[..text.len().min(SNIFF)];
    if head.contains(&0) || bytes.starts_with(b"\x1f\x8b") {
        refuse!("this is neither text nor a NumPy file; save it as CSV in UTF-8, uncompressed");
    }
    let bare_returns = head.windows(2).any(|pair| pair[0] == b'\r' && !b"\r\n".contains(&pair[1]));
    Ok(if bare_returns { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text })
}
