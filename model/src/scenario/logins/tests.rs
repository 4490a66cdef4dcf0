use serde_json::{Value, json};

use super::*;
use crate::testing::{scenario, try_scenario};

/// Each `env` source holds its own name, and each client's login comes back as `id|user|password`.
fn logins(groups: Value) -> Result<Vec<String>, String> {
    let scenario = scenario(json!({"groups": groups}));
    let mut inputs = Inputs::default();
    for need in scenario.spec.needs() {
        inputs.insert(need.path, need.source.env.as_ref().unwrap().as_bytes());
    }
    let logins = Logins::read(&scenario, &inputs).map_err(|problems| problems.to_string())?;
    let show = |index| {
        let Login { client_id, username, password, .. } = logins.of(&scenario, 0, index, 0);
        let password = String::from_utf8(password.unwrap_or_default()).unwrap();
        format!("{client_id}|{}|{password}", username.unwrap_or_default())
    };
    Ok((0..scenario.groups[0].count).map(show).collect())
}

fn pair(credentials: Value) -> Result<Vec<String>, String> {
    logins(json!([{"name": "g", "count": 2, "credentials": credentials}]))
}

fn listed(text: &str) -> Result<Vec<String>, String> {
    pair(json!({"list": {"env": text}}))
}

#[test]
fn names_and_passwords_come_from_templates_and_sources() {
    assert_eq!(
        pair(json!({"username": "u{i + 1}", "passwordTemplate": {"env": "p{i:02}\n"}})).unwrap(),
        ["g-0|u1|p00", "g-1|u2|p01"]
    );
    assert_eq!(
        pair(json!({"usernameFrom": {"env": "u\n"}, "password": {"env": "\u{FEFF}p{i} \r\n"}}))
            .unwrap(),
        ["g-0|u|p{i} ", "g-1|u|p{i} "]
    );
    assert_eq!(
        pair(json!({"username": "u", "list": {"env": "Device ID\nx\ny\nz"}})).unwrap(),
        ["x|u|", "y|u|"]
    );
}

#[test]
fn a_list_reads_the_same_however_it_was_saved() {
    for text in [
        "ann,p;1\nbob,007",
        "\u{FEFF}username,password\r\nann,p;1\r\nbob,007\r\n",
        "ann,p;1\rbob,007\r",
        "sep=;\r\nann;\"p;1\"\r\nbob;007\r\n",
        "Devices, as of May,x\n\nUser Name;Password;;\n;;;\nann;\"p;1\";;\nbob;007;;\n",
        "id\tpassword\tuser_id\tnote\n1\tp;1\tann\n2\t007\tbob\tnew\n",
        "\"user\" , pass\n ann , p;1 \n\"user\" , pass\nbob\u{A0}, 007\nspare,\n",
    ] {
        assert_eq!(listed(text).unwrap(), ["g-0|ann|p;1", "g-1|bob|007"], "{text:?}");
    }
    assert_eq!(
        listed("email,pw\nadmin,password\nbob,\" a,\"\"b \"").unwrap(),
        ["g-0|admin|password", "g-1|bob| a,\"b "]
    );
}

#[test]
fn a_faulty_source_is_refused_without_being_quoted() {
    let long = format!("ann,hunter2\n{},hunter2", "b".repeat(65_536));
    let lists = [
        ("\n", "is empty"),
        ("username,key\nann,hunter2\nbob,x", "could be a header or a login"),
        ("user,password\nann,hunter2\n", "has 1 row for 2 clients"),
        ("ann,hunter2\r\n\r\nbob\r\n", "line 3: the password is empty"),
        ("ann,hunter2\nbob,hunter2,x\n", "line 2 has 3 fields, not 2"),
        ("ann,hunter2\nbob,\"hunter2\ncy,x\n", "line 2: the password runs on"),
        ("ann, \"hunter2\"\nbob,x", "line 1: the password has a space before"),
        ("a,ann,hunter2\nb,bob,hunter2", "add a header"),
        ("ann;x,hunter2\nbob;x,hunter2", "more than one delimiter"),
        ("ann,hunter2\nuser,secret\nbob,x\ncy,x", "line 2 looks like a header"),
        ("clientId,password\na,hunter2\na,hunter2", "row 2 has the id of row 1 of group `g`"),
        (&long, "line 2: the user name is longer than the 65,535 bytes"),
    ];
    let others = [
        (json!({"password": {"env": "hunter2\nhunter2"}}), "password: has several lines"),
        (json!({"password": {"env": "\n"}}), "password: is empty"),
        (json!({"passwordTemplate": {"env": "hunter2{x"}}), "is not a template"),
        (json!({"username": "u", "list": {"env": "a,hunter2\nb,c"}}), "has a username column"),
    ];
    let lists = lists.map(|(text, expected)| (json!({"list": {"env": text}}), expected));
    for (credentials, expected) in lists.into_iter().chain(others) {
        let refusal = pair(credentials).unwrap_err();
        assert!(refusal.starts_with("spec.groups[0].credentials."), "{refusal}");
        assert!(refusal.contains(expected) && !refusal.contains("hunter2"), "{refusal}");
    }
}

#[test]
fn a_listed_id_collides_only_with_ids_that_a_template_really_gives() {
    let beside = |count: u64| {
        logins(json!([
            {"name": "g", "count": 2, "credentials": {"list": {"env": "clientId\ng-1\nh-7"}}},
            {"name": "h", "count": count},
        ]))
    };
    assert_eq!(beside(7).unwrap(), ["g-1||", "h-7||"]);
    assert!(beside(8).unwrap_err().contains("row 2 has the id of a client of group `h`"));
}

#[test]
fn credentials_that_cannot_work_are_refused_when_planning() {
    let source = json!({"file": "f"});
    for (credentials, expected) in [
        (json!({}), "is empty"),
        (json!({"username": "u{j}"}), "credentials.username: `{j}` is not a placeholder"),
        (json!({"username": "u", "usernameFrom": source}), "not both"),
        (json!({"password": source, "passwordTemplate": source}), "not both"),
        (json!({"password": source}), NEEDS_USERNAME),
    ] {
        let group = json!({"name": "g", "count": 1, "mqtt": {"version": "3.1.1"}, "credentials": credentials});
        let refusal = try_scenario(json!({"groups": [group]})).unwrap_err().to_string();
        assert!(refusal.contains(expected), "{refusal}");
    }
}
