//! From a file to UTF-8 text with Unix line ends.

use crate::error::{Refusal, Result, refuse};
use crate::limits;
use crate::memory;
use crate::message::message;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;
use std::borrow::Cow;
use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;
use zip::ZipArchive;

/// Bytes inspected to tell the encoding.
const SNIFF: usize = 4096;
const PIECE: u64 = 1 << 22;

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";

pub trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

pub type Archive = ZipArchive<Box<dyn Seekable>>;

/// An open file and the part of it that has been read.
pub struct Opened {
    reader: Box<dyn Read>,
    pub head: Vec<u8>,
    /// For a compressed file, the bytes that it has expanded to so far.
    expanded: Option<u64>,
    /// The same file once more, if it is a plain one in which to seek.
    file: Option<File>,
}

impl Opened {
    /// `-` is standard input, or what was `kept` of it. gzip is recognised by its first bytes.
    pub fn open(path: &Path, kept: Option<&Arc<[u8]>>) -> Result<Self> {
        let (reader, file): (Box<dyn Read>, _) = if is_standard_input(path) {
            (
                kept.map_or_else(|| Box::new(std::io::stdin()) as _, |kept| Box::new(Cursor::new(kept.clone())) as _),
                None,
            )
        } else {
            (Box::new(File::open(path).map_err(unreadable)?), path.is_file().then(|| File::open(path).ok()).flatten())
        };
        let mut source = Self { reader, head: Vec::new(), expanded: None, file };
        // An archive is read from its end.
        source.read(SNIFF as u64)?;
        if source.head.starts_with(ZIP) {
            return Ok(source);
        }
        source.read(PIECE - source.head.len() as u64)?;
        if source.head.starts_with(GZIP) {
            let reader = Box::new(MultiGzDecoder::new(Cursor::new(source.head).chain(source.reader)));
            source = Self { reader, head: Vec::new(), expanded: Some(0), file: None };
            source.read(PIECE)?;
        }
        Ok(source)
    }

    /// Appends up to `most` bytes, and returns whether the file has ended.
    fn read(&mut self, most: u64) -> Result<bool> {
        let count = match (self.reader.by_ref().take(most).read_to_end(&mut self.head), &mut self.expanded) {
            (Ok(count), Some(expanded)) => {
                *expanded += count as u64;
                check_expanded(*expanded).map(|()| count)?
            }
            (Err(cause), Some(_)) => refuse!("the gzip file is damaged ({cause})"; "compress it again"),
            (outcome, None) => outcome.map_err(unreadable)?,
        };
        Ok((count as u64) < most)
    }

    pub fn into_bytes(mut self) -> Result<Vec<u8>> {
        let length = self.file.as_ref().and_then(|file| file.metadata().ok()).map_or(0, |about| about.len());
        memory::require(length as f64, "reading it", "use fewer rows")?;
        self.head.reserve_exact((length as usize).saturating_sub(self.head.len()));
        loop {
            let more = PIECE.max(self.head.len() as u64 / 2);
            memory::require(2.0 * self.head.len() as f64, "reading on", "use fewer rows")?;
            if self.read(more)? {
                return Ok(self.head);
            }
        }
    }

    /// An archive's directory, if the file is one.
    pub fn into_archive(self) -> Result<Result<Archive, Self>> {
        let content: Box<dyn Seekable> = match self {
            _ if !self.head.starts_with(ZIP) => return Ok(Err(self)),
            Self { file: Some(file), .. } => Box::new(BufReader::new(file)),
            _ => Box::new(Cursor::new(self.into_bytes()?)),
        };
        ZipArchive::new(content).map(Ok).map_err(damaged)
    }

    /// Hands over the text in pieces of whole lines, so that a large file is never held whole.
    pub fn each_piece(mut self, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let opening = &self.head[..self.head.len().min(SNIFF)];
        // What is no text at all may never end, so it is refused at its first bytes.
        if opening.contains(&0) && !is_utf_16(opening) {
            return Err(not_text());
        }
        if is_utf_16(opening) {
            return take(&decode(&self.into_bytes()?)?);
        }
        loop {
            let last_of =
                |end: u8| self.head[..self.head.len().saturating_sub(1)].iter().rposition(|&byte| byte == end);
            match last_of(b'\n').or_else(|| last_of(b'\r')).filter(|_| self.head.len() as u64 >= PIECE) {
                Some(last) => {
                    take(&decode(&self.head[..=last])?)?;
                    self.head.drain(..=last);
                }
                None if self.head.len() > limits::LINE_BYTES => {
                    refuse!(
                        "a line is longer than {} MB", limits::LINE_BYTES / 1_000_000;
                        "give each sample a line of its own"
                    )
                }
                None => {}
            }
            if self.read(PIECE)? {
                return take(&decode(&self.head)?);
            }
        }
    }
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn check_expanded(bytes: u64) -> Result<()> {
    if bytes > limits::EXPANDED_BYTES {
        refuse!(
            "it expands to more than the limit of {} GB", limits::EXPANDED_BYTES / 1_000_000_000; "use fewer rows"
        );
    }
    Ok(())
}

pub fn damaged(cause: impl std::fmt::Display) -> Refusal {
    Refusal::Input(message!("the NumPy file is damaged ({cause})"; "save it again"))
}

fn unreadable(cause: std::io::Error) -> Refusal {
    Refusal::Input(message!("cannot read it: {cause}"; "check the path"))
}

fn not_text() -> Refusal {
    Refusal::Input(message!("this is neither text nor a NumPy file"; "save it as CSV in UTF-8, plain or with gzip"))
}

fn is_utf_16(head: &[u8]) -> bool {
    detect(head).0 != UTF_8
}

/// The encoding, and the length of its byte-order mark.
fn detect(head: &[u8]) -> (&'static Encoding, usize) {
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    Encoding::for_bom(head).unwrap_or(match (zeros(0), zeros(1)) {
        (even, odd) if odd > head.len() / 4 && even < odd / 4 => (UTF_16LE, 0),
        (even, odd) if even > head.len() / 4 && odd < even / 4 => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let (encoding, skip) = detect(&bytes[..bytes.len().min(SNIFF)]);
    let text = match encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]) {
        Some(text) => text,
        // Only names can be affected: digits are the same in every such code page.
        None if encoding == UTF_8 && skip == 0 => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        None => refuse!("the text is not valid {}", encoding.name(); "save it again as UTF-8"),
    };
    let head = &text.as_bytes()[..text.len().min(SNIFF)];
    if head.contains(&0) || bytes.starts_with(GZIP) {
        return Err(not_text());
    }
    let bare_returns = head.windows(2).any(|pair| pair[0] == b'\r' && !b"\r\n".contains(&pair[1]));
    Ok(if bare_returns { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text })
}
