//! The client id, user name and password of each client.
//!
//! The types here hold secrets, so none of them has `Debug`, and no error quotes a source.

mod list;

use std::collections::HashMap;

use list::List;

use super::azure::Hub;
use super::{Group, MqttVersion, Scenario};
use crate::address::endpoint::Endpoint;
use crate::address::template::Template;
use crate::base::problem::Problems;
use crate::base::protocol::capabilities::Authentication;
use crate::base::units::{Micros, format_count};
use crate::spec::inputs::Inputs;
use crate::spec::{CredentialsSpec, GroupSpec, LoadTestSpec};

/// MQTT gives a text's length in two bytes.
const MAX_LENGTH: usize = u16::MAX as usize;
const NEEDS_USERNAME: &str = "only MQTT 5 takes a password without a user name; add one";

/// What a client says of itself to the broker.
#[derive(Default)]
pub struct Login {
    pub client_id: String,
    pub username: Option<String>,
    pub password: Option<Vec<u8>>,
    /// When the credentials run out. The client reconnects with fresh ones before that.
    pub expires: Option<Micros>,
}

/// The credentials of a whole run, read from its sources.
pub struct Logins {
    groups: Vec<Credentials>,
    hub: Option<Hub>,
}

#[derive(Default)]
struct Credentials {
    listed_ids: Option<Vec<Box<str>>>,
    username: Option<Values>,
    password: Option<Values>,
}

/// A text for each client of a group.
enum Values {
    Same(String),
    Template(Template),
    Listed(Vec<Box<str>>),
}

impl Values {
    fn of(&self, index: u64) -> String {
        match self {
            Self::Same(text) => text.clone(),
            Self::Template(template) => template.render(index),
            Self::Listed(texts) => texts[index as usize].to_string(),
        }
    }
}

impl Logins {
    pub fn read(scenario: &Scenario, inputs: &Inputs) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let groups = scenario.spec.groups.iter().zip(&scenario.groups).enumerate();
        let groups: Vec<Credentials> = groups
            .map(|(position, (spec, group))| {
                read_group(&CredentialsSpec::path(position), spec, group, inputs, &mut problems)
            })
            .collect();
        if problems.is_empty() {
            check_listed_ids(&scenario.groups, &groups, &mut problems);
        }
        let hub = Hub::read(scenario, inputs, &mut problems);
        if problems.is_empty() { Ok(Self { groups, hub }) } else { Err(problems) }
    }

    /// The address that a connection string names.
    pub fn hub_endpoint(&self) -> Option<&Endpoint> {
        self.hub.as_ref().map(Hub::endpoint)
    }

    /// The login of client `index` of a group, if it connects at `now`.
    pub fn of(&self, scenario: &Scenario, group: usize, index: u64, now: Micros) -> Login {
        let Credentials { listed_ids, username, password } = &self.groups[group];
        let client_id = match listed_ids {
            Some(ids) => ids[index as usize].to_string(),
            None => scenario.groups[group].client_id.render(index),
        };
        match &self.hub {
            Some(hub) => hub.login(client_id, now),
            None => Login {
                client_id,
                username: username.as_ref().map(|names| names.of(index)),
                password: password.as_ref().map(|passwords| passwords.of(index).into_bytes()),
                expires: None,
            },
        }
    }
}

/// Finds what is wrong without reading any source.
pub(crate) fn check(spec: &LoadTestSpec, problems: &mut Problems) {
    for (position, group) in spec.groups.iter().enumerate() {
        let Some(credentials) = &group.credentials else { continue };
        let path = CredentialsSpec::path(position);
        if *credentials == CredentialsSpec::default() {
            problems.add(&path, "is empty; set username, password, list or clientCertificate");
        }
        if credentials.username.is_some() && credentials.username_from.is_some() {
            problems.add(&path, "set username or usernameFrom, not both");
        }
        if credentials.password.is_some() && credentials.password_template.is_some() {
            problems.add(&path, "set password or passwordTemplate, not both");
        }
        if let Some(template) = &credentials.username {
            problems.check(&format!("{path}.username"), Template::parse(template));
        }
    }
}

pub(crate) fn check_fit(scenario: &Scenario, problems: &mut Problems) {
    for (position, (spec, group)) in scenario.spec.groups.iter().zip(&scenario.groups).enumerate() {
        let Some(given) = &spec.credentials else { continue };
        let named = given.username.is_some() || given.username_from.is_some();
        let has_password = given.password.is_some() || given.password_template.is_some();
        if has_password && !named && given.list.is_none() && needs_username(group) {
            problems.add(CredentialsSpec::path(position), NEEDS_USERNAME);
        }
    }
}

fn needs_username(group: &Group) -> bool {
    group.capabilities().authentication != Authentication::NameOrPassword
        || group.mqtt.version == MqttVersion::V311
}

fn read_group(
    path: &str,
    spec: &GroupSpec,
    group: &Group,
    inputs: &Inputs,
    problems: &mut Problems,
) -> Credentials {
    let Some(given) = &spec.credentials else { return Credentials::default() };
    let mut read = |field: &str, parse: fn(String) -> Result<Values, String>| {
        let path = format!("{path}.{field}");
        problems.check(&path, inputs.text(&path).and_then(one_line).and_then(parse))
    };
    let username = match (&given.username, &given.username_from) {
        (Some(template), _) => Template::parse(template).ok().map(Values::Template),
        (_, Some(_)) => read("usernameFrom", |name| Ok(Values::Same(name.trim().to_owned()))),
        _ => None,
    };
    let password = match (&given.password, &given.password_template) {
        (Some(_), _) => read("password", |password| Ok(Values::Same(password))),
        (_, Some(_)) => read("passwordTemplate", password_template),
        _ => None,
    };
    let credentials = Credentials { listed_ids: None, username, password };
    if given.list.is_none() {
        return credentials;
    }
    let path = format!("{path}.list");
    let list = inputs.text(&path).and_then(|text| List::parse(&text, group.count));
    let merged = list.and_then(|list| add_list(credentials, list, spec, group));
    problems.check(&path, merged).unwrap_or_default()
}

fn add_list(
    given: Credentials,
    list: List,
    spec: &GroupSpec,
    group: &Group,
) -> Result<Credentials, String> {
    for (column, twice) in [
        ("clientId", list.client_ids.is_some() && spec.client_id.is_some()),
        ("username", list.usernames.is_some() && given.username.is_some()),
        ("password", list.passwords.is_some() && given.password.is_some()),
    ] {
        if twice {
            return Err(format!("has a {column} column, and the group sets one too; remove one"));
        }
    }
    let username = given.username.or(list.usernames.map(Values::Listed));
    let password = given.password.or(list.passwords.map(Values::Listed));
    if password.is_some() && username.is_none() && needs_username(group) {
        return Err(NEEDS_USERNAME.into());
    }
    Ok(Credentials { listed_ids: list.client_ids, username, password })
}

/// Editors and `echo` end a file with a line break, which is not part of what it holds.
fn one_line(text: String) -> Result<String, String> {
    let line = text.trim_end_matches(['\r', '\n']);
    if line.contains(['\r', '\n']) {
        return Err("has several lines; keep one, or use `list` for a row per client".into());
    }
    check_text(line).map(|()| line.to_owned()).map_err(|fault| format!("{fault}; check its source"))
}

fn check_text(text: &str) -> Result<(), String> {
    if text.trim().is_empty() {
        Err("is empty".into())
    } else if text.len() > MAX_LENGTH {
        Err(format!("is longer than the {} bytes that MQTT takes", format_count(MAX_LENGTH as u64)))
    } else if text.contains(char::is_control) {
        Err("holds a control character".into())
    } else {
        Ok(())
    }
}

fn password_template(text: String) -> Result<Values, String> {
    // The parser's own errors quote the text.
    Template::parse(&text).map(Values::Template).map_err(|_| {
        "is not a template; write placeholders such as {i} or {i:05}, and double any other brace"
            .to_owned()
    })
}

/// Ids from templates have been compared with each other when planning.
fn check_listed_ids(groups: &[Group], credentials: &[Credentials], problems: &mut Problems) {
    let templated: Vec<&Group> = (groups.iter().zip(credentials))
        .filter_map(|(group, credentials)| credentials.listed_ids.is_none().then_some(group))
        .collect();
    let mut holders = HashMap::new();
    for (position, (group, credentials)) in groups.iter().zip(credentials).enumerate() {
        let mut ids = credentials.listed_ids.iter().flatten().enumerate();
        let collision = ids.find_map(|(index, id)| {
            let other = match holders.insert(id, (index, &group.name)) {
                Some((index, name)) => format!("row {} of group `{name}`", index + 1),
                None => {
                    let has_it = |other: &&&Group| other.client_id.holders(id, other.count) > 0;
                    format!("a client of group `{}`", templated.iter().find(has_it)?.name)
                }
            };
            Some(format!("client ids collide: row {} has the id of {other}; change one", index + 1))
        });
        if let Some(message) = collision {
            problems.add(format!("{}.list", CredentialsSpec::path(position)), message);
        }
    }
}

#[cfg(test)]
mod tests;
