//! What the releases promised. These files change only where a wrong result is corrected.

mod client;
mod json;
#[expect(clippy::type_complexity, reason = "the types are what is pinned")]
mod later_client;
mod third_client;
