//! Names from earlier releases, which programs written against those still use.

use throng_model::Injection;

use crate::coordinator::Coordinator;
#[doc(hidden)]
pub use crate::coordinator::WorkerLocation as Whereabouts;

impl Coordinator {
    #[doc(hidden)]
    pub fn doubt_broker(&mut self, why: &str) {
        self.distrust_broker_usage(why);
    }

    #[doc(hidden)]
    pub fn note_strike(&mut self, injection: Injection) {
        self.note_injection(injection);
    }
}
