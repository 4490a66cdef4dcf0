//! What a scenario defines once, for its scripts to refer to.

use super::topics::Topics;
use crate::import::tree::Catalog;

pub(super) struct Definitions<'a> {
    pub(super) brokers: Catalog<'a>,
    pub(super) topics: Topics<'a>,
}
