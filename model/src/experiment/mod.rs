//! A series of LoadTests: sweeps, capacity searches and comparisons.

mod result;

pub use result::*;
