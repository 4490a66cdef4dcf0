//! Each engine under load, and what a BrokerCluster offers on top of it.

mod clustered;
mod fixtures;
mod lab;
mod meter;
mod protocols;
mod single;
mod unpulled;
