//! The integration tests, in one binary so that the library is linked once.

mod bad_input;
mod chains;
mod conformance;
mod counts;
mod design;
mod docs;
mod doubts;
mod files;
mod fits;
mod formulas;
mod fuzz;
mod guards;
mod losses;
mod observations;
mod output;
mod reference;
mod released;
mod rivals;
mod safety;
mod sampling;
mod spellings;
mod structure;
mod support;
mod sweeps;
mod tables;
mod theory;
