//! Programs that serve HTTP on loopback for as long as a test needs them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

/// A process that ends with its test.
pub(crate) struct Process(pub(crate) Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) struct Server {
    pub(crate) address: String,
    _process: Process,
}

impl Server {
    /// The first line that the program prints must end in its address or its URL.
    pub(super) fn start(command: &mut Command) -> Self {
        let mut process = Process(command.stdout(Stdio::piped()).spawn().expect("it starts"));
        let mut greeting = String::new();
        let output = process.0.stdout.as_mut().expect("stdout is piped");
        BufReader::new(output).read_line(&mut greeting).expect("a line");
        let url = greeting.split_whitespace().last().expect("its address");
        let address = url.trim_start_matches("http://").trim_end_matches('/').into();
        Self { address, _process: process }
    }

    /// Lets anyone on loopback read those paths of the API server that match `pattern`.
    pub(crate) fn api_proxy(pattern: &str) -> Self {
        let mut command = Command::new("kubectl");
        command.args(["proxy", "--port=0", "--reject-methods=POST,PUT,PATCH,DELETE"]);
        Self::start(command.arg(format!("--accept-paths={pattern}")))
    }

    /// The body of a 200, or else all that was answered.
    pub(super) fn get(&self, path: &str) -> Result<String, String> {
        let mut stream = TcpStream::connect(&self.address).expect("the server to listen");
        let request = format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n");
        let mut answer = String::new();
        let exchanged =
            stream.write_all(request.as_bytes()).and_then(|()| stream.read_to_string(&mut answer));
        exchanged.map_err(|error| error.to_string())?;
        match answer.split_once("\r\n\r\n") {
            Some((head, body)) if head.split(' ').nth(1) == Some("200") => Ok(body.to_owned()),
            _ => Err(answer),
        }
    }
}
