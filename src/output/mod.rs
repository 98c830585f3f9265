//! Rows out: text, JSON, CSV, Arrow, Parquet, pcap, and the dissector.

pub mod arrow;
pub mod columns;
pub mod csv;
pub mod json;
pub mod parquet;
pub mod pcap;
pub mod printer;
pub mod summary;
mod synthetic;
pub mod tree;
