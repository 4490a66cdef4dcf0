//! From the first stream header to a bound resource: STARTTLS, SASL and binding (RFC 6120).

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use throng_model::Login;
use throng_model::Protocol;
use throng_model::spec::Mechanism;

use super::reader::Node;
use super::scram::Scram;
use super::{Setup, causes, stanzas};
use crate::base::error::ConnectionError;
use crate::protocol::malformed_input;
use crate::protocol::session::SendBuffer;

const STRONGEST_FIRST: [Mechanism; 4] =
    [Mechanism::ScramSha512, Mechanism::ScramSha256, Mechanism::ScramSha1, Mechanism::Plain];

pub(super) struct Handshake {
    stage: Stage,
    resource: String,
    credentials: Option<(String, String)>,
}

enum Stage {
    Unsecured,
    StartingTls,
    Unauthenticated,
    Authenticating(Option<Scram>),
    Unbound,
    Binding,
}

pub(super) enum Progress {
    UnderWay,
    /// A new stream has been opened, which needs a new reader.
    Restarted,
    /// With the client's full JID.
    Bound(String),
}

impl Handshake {
    pub(super) fn new(login: &Login, setup: &Setup) -> Self {
        let password = String::from_utf8_lossy(login.password.as_deref().unwrap_or_default());
        Self {
            stage: if setup.starts_tls { Stage::Unsecured } else { Stage::Unauthenticated },
            resource: login.client_id.clone(),
            credentials: login.username.clone().map(|name| (name, password.into_owned())),
        }
    }

    pub(super) fn awaited(&self) -> &'static str {
        match self.stage {
            Stage::Unsecured | Stage::Unauthenticated | Stage::Unbound => "the stream's features",
            Stage::StartingTls => "the answer to STARTTLS",
            Stage::Authenticating(_) => "the answer to the login",
            Stage::Binding => "a resource",
        }
    }

    pub(super) fn advance(
        &mut self,
        stanza: Node<'_>,
        setup: &Setup,
        out: &mut SendBuffer,
    ) -> Result<Progress, ConnectionError> {
        let data =
            || BASE64.decode(stanza.text()).map_err(|_| malformed_input(Protocol::Xmpp, true));
        match (&mut self.stage, stanza.name()) {
            (Stage::Unsecured, "features") if stanza.child("starttls").is_some() => {
                stanzas::write(
                    out,
                    format_args!("<starttls xmlns='urn:ietf:params:xml:ns:xmpp-tls'/>"),
                );
                self.stage = Stage::StartingTls;
            }
            (Stage::Unsecured, "features") | (Stage::StartingTls, "failure") => {
                return Err(ConnectionError::new(
                    "the server does not offer STARTTLS; give it a certificate, or remove target.tls",
                ));
            }
            (Stage::StartingTls, "proceed") => {
                out.start_tls();
                return Ok(self.restart(Stage::Unauthenticated, setup, out));
            }
            (Stage::Unauthenticated, "features") => self.authenticate(stanza, setup, out)?,
            (Stage::Authenticating(Some(scram)), "challenge") => {
                stanzas::sasl(out, "response", None, scram.answer(&data()?)?.as_bytes());
            }
            (Stage::Authenticating(None), "challenge") => stanzas::sasl(out, "response", None, &[]),
            (Stage::Authenticating(scram), "success") => {
                if let Some(scram) = scram.as_mut().filter(|scram| !scram.is_verified())
                    && !(scram.answer(&data()?).is_ok() && scram.is_verified())
                {
                    return Err(ConnectionError::new(
                        "the server did not prove that it knows the password",
                    ));
                }
                return Ok(self.restart(Stage::Unbound, setup, out));
            }
            (Stage::Authenticating(_), "failure") => {
                return Err(causes::login(stanza));
            }
            (Stage::Unbound, "features") => {
                stanzas::bind(out, &self.resource);
                self.stage = Stage::Binding;
            }
            (Stage::Binding, "iq") => {
                let jid = stanza.child("bind").and_then(|bind| bind.child("jid"));
                return match (stanza.child("error"), jid) {
                    (Some(error), _) => Err(causes::refusal("binding refused", error)),
                    (_, Some(jid)) => {
                        Ok(Progress::Bound(String::from_utf8_lossy(jid.text()).into()))
                    }
                    _ => Err(malformed_input(Protocol::Xmpp, true)),
                };
            }
            _ => return Err(malformed_input(Protocol::Xmpp, true)),
        }
        Ok(Progress::UnderWay)
    }

    fn restart(&mut self, stage: Stage, setup: &Setup, out: &mut SendBuffer) -> Progress {
        self.stage = stage;
        stanzas::stream(out, &setup.domain);
        Progress::Restarted
    }

    fn authenticate(
        &mut self,
        features: Node<'_>,
        setup: &Setup,
        out: &mut SendBuffer,
    ) -> Result<(), ConnectionError> {
        if features.child("starttls").is_some_and(|offer| offer.child("required").is_some()) {
            return Err(ConnectionError::new(
                "the server requires STARTTLS; set target.tls, or add `starttls` to the URL's query",
            ));
        }
        let is_offered = |mechanism: &&Mechanism| {
            let mut offers = features.child("mechanisms").into_iter().flat_map(Node::children);
            offers.any(|offer| offer.text().trim_ascii() == mechanism.name().as_bytes())
        };
        let named = setup.group.options.xmpp.mechanism;
        let wanted = match (&named, &self.credentials) {
            (Some(named), _) => std::slice::from_ref(named),
            (None, Some(_)) => &STRONGEST_FIRST,
            (None, None) => &[Mechanism::Anonymous],
        };
        let &mechanism = wanted.iter().find(is_offered).ok_or_else(|| {
            let offers = features.child("mechanisms").into_iter().flat_map(Node::children);
            let offered = offers.map(Node::text).collect::<Vec<_>>().join(&b' ');
            ConnectionError::new(match wanted {
                [Mechanism::Anonymous] => {
                    "login refused: anonymous clients are not authorized; add `credentials`"
                        .to_owned()
                }
                [only] => {
                    format!("the server does not offer {}; change xmpp.mechanism", only.name())
                }
                _ => "the server offers neither SCRAM nor PLAIN".to_owned(),
            })
            .quoting(&offered)
        })?;
        let (username, password) = self.credentials.take().unwrap_or_default();
        let (greeting, scram) = match mechanism {
            // Its trace is optional, and an empty one would need an encoding of its own.
            Mechanism::Anonymous => ("throng".to_owned(), None),
            Mechanism::Plain => (format!("\0{username}\0{password}"), None),
            _ => {
                let scram = Scram::new(mechanism, &username, &password, nonce()?)?;
                (scram.greeting(), Some(scram))
            }
        };
        stanzas::sasl(out, "auth", Some(mechanism.name()), greeting.as_bytes());
        self.stage = Stage::Authenticating(scram);
        Ok(())
    }
}

fn nonce() -> Result<String, ConnectionError> {
    let mut bytes = [0; 18];
    getrandom::fill(&mut bytes)
        .map_err(|error| ConnectionError::ours(format!("no random numbers: {error}")))?;
    Ok(BASE64.encode(bytes))
}
