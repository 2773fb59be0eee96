//! What release 0.1.0 promised. These files change only where a wrong result is corrected.

mod client;
mod json;
