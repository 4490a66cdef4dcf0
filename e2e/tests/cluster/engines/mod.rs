//! Each engine under load, and what a BrokerCluster offers on top of it.

mod clustered;
mod fixtures;
mod lab;
mod meter;
mod single;
mod unpulled;
