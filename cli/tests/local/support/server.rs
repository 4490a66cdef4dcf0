//! Debian's servers for the other protocols than MQTT.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use super::pki::Pki;
use super::{Process, free_port, wait_for};

const USER: &str = "ann";
/// SASL must take it as it is.
const PASSWORD: &str = "p,a=s<s>&w'örd";

pub(crate) struct Server {
    pub(crate) url: String,
    /// The first is that of `url`, and opens last. What the others are for depends on the server.
    pub(crate) ports: [u16; 3],
    /// Also holds its other files.
    pub(crate) pki: Pki,
    command: Command,
    process: Option<Process>,
    _helper: Option<Process>,
}

fn free_ports<const N: usize>() -> [u16; N] {
    [(); N].map(|()| free_port())
}

fn program(path: &str, package: &str) -> Command {
    assert!(Path::new(path).exists(), "{path} is missing: run `apt-get install {package}`");
    Command::new(path)
}

impl Server {
    /// AMQP, AMQP over TLS, and MQTT.
    pub(crate) fn rabbitmq() -> Self {
        let (pki, [amqp, amqps, mqtt, epmd, peers]) = (Pki::new(), free_ports());
        let [certificate, key] = ["broker.crt", "broker.key"].map(|name| pki.path(name));
        let listeners = format!(
            "listeners.tcp.1 = 127.0.0.1:{amqp}\nlisteners.ssl.1 = 127.0.0.1:{amqps}\nmqtt.listeners.tcp.1 = 127.0.0.1:{mqtt}"
        );
        let definitions = json!({
            "vhosts": [{"name": "/"}], "users": [{"name": USER, "password": PASSWORD, "tags": ""}],
            "permissions": [{"user": USER, "vhost": "/", "configure": ".*", "write": ".*", "read": ".*"}],
        });
        pki.write("definitions.json", definitions.to_string());
        pki.write("rabbitmq.conf", format!(
            "{listeners}\nssl_options.certfile = {certificate}\nssl_options.keyfile = {key}\nload_definitions = {}\n\
             distribution.listener.interface = 127.0.0.1\n",
            pki.path("definitions.json"),
        ));
        pki.write("plugins", "[rabbitmq_mqtt].");
        let mut command = program("/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server");
        for (name, file) in [
            ("CONFIG_FILE", "rabbitmq.conf"),
            ("ENABLED_PLUGINS_FILE", "plugins"),
            ("MNESIA_BASE", "data"),
            ("LOG_BASE", "logs"),
        ] {
            command.env(format!("RABBITMQ_{name}"), pki.path(file));
        }
        // With input allowed, the script becomes the server and does not leave it behind.
        command
            .env("RABBITMQ_ALLOW_INPUT", "1")
            .env("RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS", "-noinput +S 1");
        command
            .env("RABBITMQ_NODENAME", "rabbit@localhost")
            .env("RABBITMQ_DIST_PORT", peers.to_string());
        command.env("ERL_EPMD_PORT", epmd.to_string()).env("HOME", pki.path(""));
        let names = Command::new("epmd")
            .args(["-address", "127.0.0.1", "-port", &epmd.to_string()])
            .spawn();
        Self::start(
            format!("amqp://127.0.0.1:{amqp}"),
            [amqp, amqps, mqtt],
            pki,
            command,
            Some(Process(names.unwrap())),
        )
    }

    /// What `rabbitmqctl` prints.
    pub(crate) fn rabbitmqctl(&self, args: &[&str]) -> String {
        let mut command = Command::new("/usr/lib/rabbitmq/bin/rabbitmqctl");
        let own = self.command.get_envs().filter_map(|(name, value)| Some((name, value?)));
        let output = command.envs(own).arg("--quiet").args(args).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// One port with STARTTLS on offer, and one that requires it. `localhost` has one user, and
    /// `guests.test` admits anonymous clients.
    pub(crate) fn ejabberd() -> Self {
        let (pki, ports @ [plain, secure, _]) = (Pki::new(), free_ports());
        let listener = |port: u16, tls: &str| json!({"port": port, "ip": "127.0.0.1", "module": "ejabberd_c2s", "backlog": 1024, tls: true});
        let config = json!({
            "hosts": ["localhost", "guests.test"],
            "host_config": {"guests.test": {"auth_method": "anonymous"}},
            "listen": [listener(secure, "starttls_required"), listener(plain, "starttls")],
            "certfiles": [pki.path("broker.crt"), pki.path("broker.key")],
            "acme": {"auto": false},
            "shaper_rules": {"max_user_sessions": 100_000},
            "modules": {"mod_caps": {}, "mod_disco": {}, "mod_pubsub": {"plugins": ["flat"], "default_node_config": {"max_payload_size": 1 << 20}}},
        });
        pki.write("ejabberd.yml", format!("{config:#}"));
        let is_home = |folder: &fs::DirEntry| {
            let mut inside = fs::read_dir(folder.path()).into_iter().flatten().flatten();
            inside.any(|entry| entry.file_name().to_string_lossy().starts_with("ejabberd-"))
        };
        let libraries = fs::read_dir("/usr/lib").unwrap().flatten().find(is_home);
        let libraries = libraries.expect("ejabberd is missing: run `apt-get install ejabberd`");
        let mut command = program("/usr/bin/erl", "ejabberd");
        command
            .env("ERL_LIBS", libraries.path())
            .env("EJABBERD_CONFIG_PATH", pki.path("ejabberd.yml"));
        command.env("EJABBERD_LOG_PATH", pki.path("log")).env("HOME", pki.path(""));
        let (password, ready) = (PASSWORD.as_bytes(), pki.path("ready"));
        let register = format!(
            r#"ejabberd_auth:try_register(<<"{USER}">>, <<"localhost">>, list_to_binary({password:?})), mnesia:sync_log(), file:write_file("{ready}", "")"#
        );
        command
            .args(["-noinput", "+S", "1", "+sbwt", "none", "-s", "ejabberd", "-eval", &register]);
        let server = Self::start(format!("xmpp://127.0.0.1:{plain}"), ports, pki, command, None);
        wait_for("ejabberd's user", || Path::new(&ready).exists().then_some(()));
        server
    }

    /// Its usual user may create nodes. `bob` has the same password and may not, but anyone may
    /// use the node `standing`.
    pub(crate) fn prosody() -> Self {
        let (pki, ports @ [port, ..]) = (Pki::new(), free_ports::<3>());
        let account = format!(r#"return {{password = "{PASSWORD}"}}"#);
        let node = r#"return {name = "standing", config = {publish_model = "open"}, subscribers = {}, affiliations = {}}"#;
        for (folder, name, record) in [
            ("localhost/accounts", USER, &*account),
            ("localhost/accounts", "bob", &account),
            ("pubsub%2elocalhost/pubsub_nodes", "standing", node),
        ] {
            fs::create_dir_all(pki.path(folder)).unwrap();
            pki.write(&format!("{folder}/{name}.dat"), record);
        }
        let folder = pki.path("");
        let settings = format!(
            r#"
            run_as_root = true
            data_path = "{folder}"
            certificates = "{folder}"
            log = {{warn = "*console"}}
            interfaces = {{"127.0.0.1"}}
            c2s_ports = {{{port}}}
            c2s_require_encryption = false
            modules_enabled = {{"saslauth", "ping"}}
            modules_disabled = {{"s2s", "s2s_auth_certs", "offline"}}
            authentication = "internal_plain"
            admins = {{"{USER}@localhost"}}
            VirtualHost "localhost"
            Component "pubsub.localhost" "pubsub"
            "#
        );
        pki.write("prosody.cfg.lua", settings);
        let mut command = program("/usr/bin/prosody", "prosody");
        command.args(["--config", &pki.path("prosody.cfg.lua"), "-F"]);
        Self::start(format!("xmpp://127.0.0.1:{port}"), ports, pki, command, None)
    }

    pub(crate) fn aiocoap() -> Self {
        let ports @ [port, ..] = free_ports::<3>();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/local/servers/aiocoap_server.py");
        let mut command = Self::python("aiocoap");
        command.args([script, &port.to_string()]);
        Self::start(format!("coap://127.0.0.1:{port}"), ports, Pki::new(), command, None)
    }

    pub(crate) fn coap(options: &[&str]) -> Self {
        let ports @ [port, ..] = free_ports::<3>();
        let mut command = program("/usr/bin/coap-server-notls", "libcoap3-bin");
        command.args(["-A", "127.0.0.1", "-p", &port.to_string(), "-d", "10000"]).args(options);
        Self::start(format!("coap://127.0.0.1:{port}"), ports, Pki::new(), command, None)
    }

    /// The proxy that the `zeromq` engine runs.
    pub(crate) fn zeromq() -> Self {
        let ports @ [publishers, subscribers, _] = free_ports();
        let proxy = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../operator/src/broker_cluster/engine/zeromq_proxy.py"
        );
        let mut command = Self::python("zmq");
        command.args([proxy, "127.0.0.1", &publishers.to_string(), &subscribers.to_string()]);
        Self::start(
            format!("zmq://127.0.0.1:{publishers}?sub={subscribers}"),
            ports,
            Pki::new(),
            command,
            None,
        )
    }

    /// Debian's, which has the modules of its packages.
    pub(crate) fn python(module: &str) -> Command {
        let python = || program("/usr/bin/python3", "python3");
        let is_there =
            python().args(["-c", &format!("import {module}")]).status().unwrap().success();
        assert!(is_there, "Python lacks {module}: run scripts/test, or put it on PYTHONPATH");
        python()
    }

    fn start(
        url: String,
        ports: [u16; 3],
        pki: Pki,
        mut command: Command,
        helper: Option<Process>,
    ) -> Self {
        let log = fs::File::create(pki.path("output")).unwrap();
        command
            .current_dir(pki.path(""))
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        let mut server = Self { url, ports, pki, command, process: None, _helper: helper };
        server.launch();
        server
    }

    fn launch(&mut self) {
        let process = self.process.insert(Process(self.command.spawn().unwrap()));
        wait_for(&self.url, || {
            assert!(
                process.0.try_wait().unwrap().is_none(),
                "it has ended: {}",
                self.pki.read("output")
            );
            TcpStream::connect(("127.0.0.1", self.ports[0])).ok()
        });
    }

    /// Kills it, and starts it again.
    pub(crate) fn restart(&mut self, down_for: Duration) {
        self.process = None;
        std::thread::sleep(down_for);
        self.launch();
    }

    /// Its URL with a port on which nothing listens.
    pub(crate) fn url_when_down(&self) -> String {
        let mut url = self.url.clone();
        for port in self.ports {
            url = url.replace(&port.to_string(), &free_port().to_string());
        }
        url
    }

    /// Its one user's name and password, if it has logins.
    pub(crate) fn login(&self) -> Option<[&'static str; 2]> {
        (self.url.starts_with("amqp") || self.url.starts_with("xmpp")).then_some([USER, PASSWORD])
    }

    /// A test of it, in which every group that has no credentials gets the user's.
    pub(crate) fn spec(&self, mut groups: Value, publish: Value) -> Value {
        for group in
            groups.as_array_mut().unwrap().iter_mut().filter(|group| group["credentials"].is_null())
        {
            if let Some([username, password]) = self.login() {
                group["credentials"] =
                    json!({"username": username, "password": self.pki.write("password", password)});
            }
        }
        let mut phases = super::phases(publish);
        phases[0]["connect"]["timeout"] = json!("60s");
        json!({"target": {"urls": [self.url]}, "groups": groups, "phases": phases, "generators": {"replicas": 2}})
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It must end before its folder goes.
        self.process = None;
    }
}
