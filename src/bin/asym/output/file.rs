//! Writes a file whole or not at all.

use crate::failure::{Failure, Outcome};
use std::io::{self, Write};
use std::path::Path;

pub fn folder_of(path: &Path) -> &Path {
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
