//! `throng dashboard` on one namespace.

use std::path::Path;
use std::process::Command;

use super::kubectl::eventually_ok;
use super::{Namespace, Server};

pub(crate) struct Dashboard {
    server: Server,
    namespace: String,
}

impl Dashboard {
    pub(crate) fn start(binary: &Path, namespace: &Namespace) -> Self {
        let mut command = Command::new(binary);
        command.args(["dashboard", "--listen=127.0.0.1:0", "--namespace", &namespace.name]);
        Self { server: Server::start(&mut command), namespace: namespace.name.clone() }
    }

    /// Waits for a file or page under `KIND/NAME/RUN/` that holds all of `words`.
    #[track_caller]
    pub(crate) fn await_page(&self, path: &str, words: &[&str]) {
        eventually_ok(&format!("{words:?} at {path}"), || {
            let page = self.server.get(&format!("/runs/{}/{path}", self.namespace))?;
            if words.iter().all(|word| page.contains(word)) { Ok(()) } else { Err(page) }
        });
    }
}
