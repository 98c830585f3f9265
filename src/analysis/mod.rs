//! From frames to answers: filters, values, statistics, findings and the inventory.

pub mod filter;
