//! Tables that are read from files.
