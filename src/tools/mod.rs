//! The programs that people use: the command line, the language server and the formatter.

pub mod cli;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;
mod lsp;
