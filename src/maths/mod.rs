pub mod elementary;
pub mod special;
