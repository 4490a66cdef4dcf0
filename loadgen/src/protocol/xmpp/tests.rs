//! What a real server cannot be made to show.

use serde_json::json;
use throng_model::Protocol;

use crate::fuzzing::scripts;
use crate::fuzzing::stage::Stage;

fn bound(group: serde_json::Value) -> Stage {
    let mut stage = Stage::new(Protocol::Xmpp, group);
    scripts::lines(Protocol::Xmpp)[..4].iter().for_each(|line| stage.hear(line).unwrap());
    stage
}

#[test]
fn a_topic_and_a_servers_text_stay_text() {
    let mut stage = bound(json!({"subscribe": [{"topic": "'/><a&"}]}));
    stage.hear(b"<iq type='get' id='&apos;/&gt;'><version/></iq>").unwrap();
    let said = stage.said();
    assert!(
        said.contains("<subscribe node='&apos;/&gt;&lt;a&amp;' jid='a&amp;b@localhost/g-7'/>"),
        "{said}"
    );
    assert!(said.contains("<iq type='error' id='&apos;/&gt;'>"), "{said}");
}

#[test]
fn at_qos_0_only_a_refusal_is_reported() {
    let mut stage = bound(json!({"publish": [{"topic": "a"}]}));
    (1..=2).for_each(|number| stage.publish(0, number, b"x"));
    stage.hear(b"<iq type='result' id='1'/><iq type='error' id='2'><error><not-acceptable/><payload-too-big/></error></iq>").unwrap();
    assert_eq!(stage.seen, ["Ready", "2 publish refused: payload-too-big"]);
}

#[test]
fn each_item_is_a_delivery_and_a_deleted_node_drops_its_subscriber() {
    let mut stage = bound(json!({"subscribe": [{"topic": "a"}]}));
    let items = "<item><x>ab<y>c</y></x></item><retract/><item><data xmlns='urn:throng:payload'>YQ==</data></item>";
    stage
        .hear(
            format!("<message><event><items node='a'>{items}</items></event><delay/></message>")
                .as_bytes(),
        )
        .unwrap();
    assert_eq!(stage.seen, ["a abc of 3 retained", "a a of 1 retained"]);
    assert!(
        stage
            .hear(b"<message><event><delete node='a'/></event></message>")
            .unwrap_err()
            .contains("deleted")
    );
}

#[test]
fn a_subscription_that_waits_for_approval_is_not_one() {
    let mut stage = bound(json!({"subscribe": [{"topic": "a"}]}));
    let pending =
        b"<iq type='result' id='1'><pubsub><subscription subscription='pending'/></pubsub></iq>";
    assert!(stage.hear(pending).unwrap_err().contains("approve"));
}
