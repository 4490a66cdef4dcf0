//! Azure IoT Hub as a target: what it refuses, how devices log in, and what size a load takes.

mod hub;
mod rules;

pub(crate) use hub::Hub;
pub(crate) use rules::{check, check_fit};

#[cfg(test)]
mod tests;
