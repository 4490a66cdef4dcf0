//! Certificates and other secret files, made as users make them.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

pub(crate) const NO_OPENSSL: &str = "openssl is missing: run `apt-get install openssl`";
pub(crate) const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE";
const NEW_KEY: &str = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256";

/// A folder that starts with the CA `ca`, and `broker`'s certificate from it for loopback and
/// broker.test. Each has a `.crt` and a `.key`.
pub(crate) struct Pki(TempDir);

impl Pki {
    pub(crate) fn new() -> Self {
        let pki = Self(TempDir::new().unwrap());
        pki.self_signed("ca");
        pki.issue("broker", "ca", "subjectAltName=DNS:broker.test,IP:127.0.0.1,IP:::1");
        pki
    }

    /// It serves as a CA, and as a broker's certificate for 127.0.0.1.
    pub(crate) fn self_signed(&self, name: &str) {
        self.openssl(&format!(
            "req -x509 {NEW_KEY} -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.crt"
        ));
    }

    /// With no extension, OpenSSL 3.0 makes a certificate of version 1.
    pub(crate) fn issue(&self, name: &str, issuer: &str, extension: &str) {
        self.openssl(&format!("req -new {NEW_KEY} -subj /CN={name} -keyout {name}.key -out csr"));
        self.write("extensions", extension);
        let extensions = if extension.is_empty() { "" } else { "-extfile extensions" };
        self.openssl(&format!(
            "x509 -req -in csr -CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial {extensions} -out {name}.crt"
        ));
    }

    pub(crate) fn openssl(&self, args: &str) -> String {
        let mut command = Command::new("openssl");
        command.args(args.split_whitespace()).current_dir(&self.0);
        let output = command.output().expect(NO_OPENSSL);
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    pub(crate) fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Gives the file as a source.
    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Value {
        fs::write(self.path(name), content).unwrap();
        self.source(name)
    }

    pub(crate) fn source(&self, name: &str) -> Value {
        json!({"file": self.path(name)})
    }

    pub(crate) fn client_certificate(&self, name: &str) -> Value {
        json!({"chain": self.source(&format!("{name}.crt")), "key": self.source(&format!("{name}.key"))})
    }

    /// Mosquitto's settings for a TLS listener that shows this certificate and trusts `ca`.
    pub(crate) fn listener(&self, name: &str) -> String {
        let (ca, own) = (self.path("ca.crt"), self.path(name));
        format!("cafile {ca}\ncertfile {own}.crt\nkeyfile {own}.key\n")
    }

    /// Mosquitto's settings that admit only these users. Their file is hashed by its own tool.
    pub(crate) fn users(&self, users: &[(impl AsRef<str>, impl AsRef<str>)]) -> String {
        self.write("passwords", "");
        let path = self.path("passwords");
        for (name, password) in users {
            let mut command = Command::new("mosquitto_passwd");
            let status = command.args(["-b", &path, name.as_ref(), password.as_ref()]).status();
            assert!(status.expect("mosquitto_passwd is missing: install Mosquitto").success());
        }
        format!("allow_anonymous false\npassword_file {path}\n")
    }

    /// Mosquitto's settings for a log in the file `log`.
    pub(crate) fn log(&self) -> String {
        format!("log_dest file {}\n", self.path("log"))
    }
}
