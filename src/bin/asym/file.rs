//! Output files: checked before any work, and written whole or not at all.

use crate::failure::{Failure, Outcome};
use asym::report::Chart;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Writes beside `path` and then renames, so that a failure leaves any earlier file as it was.
pub fn write(path: &Path, content: &[u8]) -> Outcome {
    let attempt = || -> io::Result<()> {
        // A link is followed, not replaced.
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let mut draft = builder.prefix(".asym").tempfile_in(folder_of(&path))?;
        draft.write_all(content)?;
        draft.as_file().sync_all()?;
        draft.persist(&path).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|cause| Failure::Work(format!("cannot write '{}': {cause}", path.display())))
}

/// Writes a PNG if the name ends so, and an SVG otherwise.
pub fn write_chart(path: &Path, chart: &Chart) -> Outcome {
    let is_png = path.to_string_lossy().to_lowercase().ends_with(".png");
    let content = if is_png { chart.png() } else { chart.svg() };
    write(path, &content.map_err(|cause| Failure::Work(format!("cannot draw '{}': {cause}", path.display())))?)
}

/// A file that can be created.
pub fn output_path(text: &str) -> Result<PathBuf, String> {
    let path = PathBuf::from(text);
    if !folder_of(&path).is_dir() {
        return Err("its folder does not exist; create it first".into());
    }
    if path.file_name().is_none() || path.metadata().is_ok_and(|found| !found.is_file()) {
        return Err("give the name of a regular file".into());
    }
    Ok(path)
}

pub fn chart_path(text: &str) -> Result<PathBuf, String> {
    if ![".svg", ".png"].iter().any(|ending| text.to_lowercase().ends_with(ending)) {
        return Err("give a file name that ends in .svg or .png".into());
    }
    output_path(text)
}
