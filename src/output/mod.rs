//! Rows out: text, JSON, CSV, Arrow, Parquet, pcap, and the dissector.

pub mod arrow;
pub mod columns;
pub mod csv;
pub mod dissector;
pub mod json;
pub mod parquet;
pub mod pcap;
pub mod printer;
pub mod records;
pub mod summary;
mod synthetic;
pub mod tree;
pub mod value_table;
pub mod value_text;
