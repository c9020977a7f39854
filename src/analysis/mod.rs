//! Statistics and spectra of lists of numbers.
//!
//! NaN marks a missing value, which is skipped; a result is NaN when nothing is left to compute it from. Everything
//! adds in the order of the list, so no result depends on threads or vector width.

mod spectrum;
mod statistics;

pub use spectrum::welch;
pub use statistics::{
    argmax, argmin, argsort, corr, cosine, count, even_edges, histogram, max, mean, median, min, sd, sum, variance,
};
