//! Output files: checked before any work, and written whole or not at all.

use super::failure::{Failure, Outcome};
use crate::report::Chart;
use same_file::Handle;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

#[cfg(unix)]
use std::os::unix::fs::MetadataExt;

const MOST_LINKS: usize = 40;

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The file that `path` stands for once every link is followed, whether or not it exists yet.
fn target_of(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_path_buf();
    for _ in 0..MOST_LINKS {
        match path.read_link() {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => return Ok(folder_of(&path).canonicalize()?.join(path.file_name().unwrap_or_default())),
        }
    }
    Err(io::Error::other("its links form a loop"))
}

fn draft_beside(target: &Path) -> io::Result<NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    builder.prefix(".asym").tempfile_in(folder_of(target))
}

fn cannot_write(path: &Path, cause: &io::Error) -> Failure {
    Failure::Work(format!("cannot write '{}': {cause}", path.display()))
}

/// Refuses outputs that would destroy an input, a stream or each other, or that cannot be written.
pub fn check_outputs<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, inputs: &[PathBuf]) -> Outcome {
    let mut targets = Vec::new();
    for path in outputs {
        let refuse = |problem: &str| {
            Err(Failure::Usage(format!("'{}' {problem}; give the output another name", path.display())))
        };
        // Only a regular file is opened, as opening a pipe can wait for ever.
        let handle = |path: &Path| path.is_file().then(|| Handle::from_path(path).ok()).flatten();
        if let Some(output) = handle(path) {
            if [Handle::stdout(), Handle::stderr(), Handle::stdin()].iter().flatten().any(|stream| *stream == output) {
                return refuse(
                    "is where standard input, output or error is redirected, and writing it would destroy that",
                );
            }
            if inputs.iter().filter_map(|input| handle(input)).any(|input| input == output) {
                return refuse("is also an input, and writing it would destroy that");
            }
        }
        match path.metadata() {
            Ok(found) if !found.is_file() => return refuse("is not a regular file"),
            Ok(found) if found.permissions().readonly() => return refuse("is read-only"),
            _ => {}
        }
        let target = target_of(path).and_then(|target| draft_beside(&target).map(|_| target));
        let target = target.map_err(|cause| cannot_write(path, &cause))?;
        if targets.contains(&target) {
            return refuse("is the name of two outputs");
        }
        targets.push(target);
    }
    Ok(())
}

/// Writes beside `path` and then renames, so that a failure leaves any earlier file as it was. That file's mode
/// is kept, and a link is followed, not replaced.
pub fn write(path: &Path, content: &[u8]) -> Outcome {
    let attempt = || -> io::Result<()> {
        let target = target_of(path)?;
        let mut draft = draft_beside(&target)?;
        if let Ok(earlier) = target.metadata() {
            // Only the superuser can give a file away, so that may fail.
            #[cfg(unix)]
            let _ = std::os::unix::fs::fchown(draft.as_file(), Some(earlier.uid()), Some(earlier.gid()));
            draft.as_file().set_permissions(earlier.permissions())?;
        }
        draft.write_all(content)?;
        draft.as_file().sync_all()?;
        draft.persist(&target).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|cause| cannot_write(path, &cause))
}

/// Writes a PNG if the name ends so, and an SVG otherwise.
pub fn write_chart(path: &Path, chart: &Chart) -> Outcome {
    let is_png = path.to_string_lossy().to_lowercase().ends_with(".png");
    let content = if is_png { chart.png() } else { chart.svg() };
    write(path, &content.map_err(|cause| Failure::Work(format!("cannot draw '{}': {cause}", path.display())))?)
}

/// A file that can be created.
pub fn output_path(path: PathBuf) -> Result<PathBuf, String> {
    if !folder_of(&path).is_dir() {
        return Err("its folder does not exist; create it first".into());
    }
    if path.file_name().is_none() || path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err("give the name of a regular file".into());
    }
    Ok(path)
}

pub fn chart_path(path: PathBuf) -> Result<PathBuf, String> {
    if ![".svg", ".png"].iter().any(|ending| path.to_string_lossy().to_lowercase().ends_with(ending)) {
        return Err("give a file name that ends in .svg or .png".into());
    }
    output_path(path)
}
