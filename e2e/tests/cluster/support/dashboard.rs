//! `throng dashboard` on one namespace.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use super::{Namespace, eventually};

pub(crate) struct Dashboard {
    process: Child,
    address: String,
    namespace: String,
}

impl Dashboard {
    pub(crate) fn start(binary: &Path, namespace: &Namespace) -> Self {
        let mut command = Command::new(binary);
        command.args(["dashboard", "--listen=127.0.0.1:0", "--namespace", &namespace.name]);
        let mut process = command.stdout(Stdio::piped()).spawn().expect("the binary");
        let mut url = String::new();
        let output = process.stdout.take().expect("it is piped");
        BufReader::new(output).read_line(&mut url).expect("the dashboard's URL");
        let address = url.trim_start_matches("http://").trim_end_matches(['/', '\n']).into();
        Self { process, address, namespace: namespace.name.clone() }
    }

    /// Waits for a file or page under `KIND/NAME/RUN/` that holds all of `words`.
    #[track_caller]
    pub(crate) fn await_page(&self, path: &str, words: &[&str]) {
        eventually(&format!("{words:?} at {path}"), || {
            let mut stream = TcpStream::connect(&self.address).expect("the dashboard to listen");
            let request =
                format!("GET /runs/{}/{path} HTTP/1.0\r\nHost: localhost\r\n\r\n", self.namespace);
            let mut answer = String::new();
            stream
                .write_all(request.as_bytes())
                .and_then(|()| stream.read_to_string(&mut answer))
                .ok()?;
            words.iter().all(|word| answer.contains(word)).then_some(())
        });
    }
}

impl Drop for Dashboard {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
