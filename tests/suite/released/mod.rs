//! What the releases promised. These files change only where a wrong result is corrected.

mod client;
mod json;
mod later_client;
