//! What a real server cannot be made to show.

use serde_json::json;
use throng_model::Protocol;

use crate::fuzzing::scripts;
use crate::fuzzing::stage::Stage;
use crate::protocol::testing::{self, Content, SIZES};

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

fn event(items: &str) -> String {
    format!("<message from='PubSub.localhost'><event>{items}</event></message>")
}

#[test]
fn a_message_comes_back_as_it_was_published_however_it_is_read_or_wrapped() {
    let topic = "é/<a & 'b'>";
    for (size, read) in SIZES.into_iter().flat_map(|size| [(size, 7), (size, 50_000)]) {
        let (mut stage, payload) =
            (bound(json!({"publish": [{"topic": "a"}]})), testing::noise(size));
        let said = String::from_utf8(testing::publish(&mut stage, topic, &payload)).unwrap();
        let (_, rest) = said.split_once("<publish ").unwrap();
        let (node, rest) = rest.split_once("><item><data xmlns='urn:throng:payload'>").unwrap();
        let (text, _) = rest.split_once('<').unwrap();
        let lines = text.as_bytes().chunks(75).map(|line| str::from_utf8(line).unwrap());
        let wrapped = lines.collect::<Vec<_>>().join("\n ");
        let heard = event(&format!(
            "<items {node}><item><data xmlns='urn:throng:payload'>{text}</data></item>\
             <item><p:data xmlns:p='urn:throng:payload'>{wrapped}</p:data></item></items>"
        ));
        let whole = [(); 2].map(|()| Content::of(topic, &payload));
        assert_eq!(testing::hear(&mut stage, heard.as_bytes(), read).contents, whole);
    }
}

#[test]
fn base64_that_was_spoilt_does_not_pass_for_the_payload() {
    for text in ["YWJjZA=", "YWJjZA==Y", "YWJj!A==", "YWJj"] {
        let item = format!("<item><data xmlns='urn:throng:payload'>{text}</data></item>");
        let heard = event(&format!("<items node='a'>{item}</items>"));
        let contents = testing::hear(&mut bound(json!({})), heard.as_bytes(), 5).contents;
        assert!(contents.len() == 1 && contents[0] != Content::of("a", b"abcd"), "{text}");
    }
}

#[test]
fn an_item_that_comes_while_a_client_subscribes_is_a_stored_one_though_it_is_not_marked() {
    let mut stage = bound(json!({"subscribe": [{"topic": "a"}]}));
    let item = event("<items node='a'><item><x>1</x></item></items>");
    let heard = format!("<iq type='result' id='1'/>{item}<iq type='error' id='2'/>{item}");
    stage.hear(heard.as_bytes()).unwrap();
    assert_eq!(stage.seen, ["a 1 of 1 retained", "Ready", "a 1 of 1"]);
}

#[test]
fn only_the_service_can_deliver_or_end_a_subscription() {
    let mut stage = bound(json!({"subscribe": [{"topic": "a"}]}));
    stage.hear(&scripts::lines(Protocol::Xmpp)[4]).unwrap();
    let ended = |jid: &str| event(&format!("<subscription jid='{jid}' subscription='none'/>"));
    let (ours, item) = (ended("a&amp;b@localhost/g-7"), event("<items node='a'><item/></items>"));
    stage.hear((ours.clone() + &item).replace("PubSub.", "eve@").as_bytes()).unwrap();
    stage.hear(ended("a&amp;b@localhost/g-8").as_bytes()).unwrap();
    assert_eq!(stage.seen, ["Ready"]);
    assert!(stage.hear(ours.as_bytes()).unwrap_err().contains("ended a subscription"));
}

#[test]
fn subscriptions_that_a_service_has_added_up_are_each_ended_by_name() {
    let mut stage = bound(json!({"subscribe": [{"topic": "a"}]}));
    let granted = |subid: &str| {
        let subscription = format!("<pubsub><subscription subid='{subid}'/></pubsub>");
        format!("<iq type='result' id='1'>{subscription}</iq><iq type='result' id='2'/>")
    };
    stage.hear(granted("x").as_bytes()).unwrap();
    stage.session.closed();
    stage.open();
    stage.hear(&scripts::lines(Protocol::Xmpp)[..4].concat()).unwrap();
    stage.hear(granted("y").as_bytes()).unwrap();
    stage.session.want_subscriptions(false, 0, &mut stage.out);
    let said = stage.said();
    assert!(said.contains(" subid='x'/>") && said.contains(" subid='y'/>"), "{said}");
    let gone = "<iq type='error' id='3'><error><not-acceptable/><invalid-subid/></error></iq>";
    stage.hear(format!("{gone}<iq type='result' id='4'/>").as_bytes()).unwrap();
    assert_eq!(stage.seen, ["Ready", "Ready", "Subscribed"]);
}

#[test]
fn any_answer_from_the_service_is_a_confirmation() {
    let mut stage = bound(json!({"publish": [{"topic": "a"}]}));
    for (id, kind) in [(1, "result"), (2, "error")] {
        stage.take_seen();
        assert!(stage.session.request_confirmation(0, &mut stage.out));
        assert!(stage.said().contains(&format!("type='get' to='pubsub.localhost' id='{id}'")));
        stage.hear(format!("<iq type='{kind}' id='{id}'/>").as_bytes()).unwrap();
        assert_eq!(stage.seen, ["Confirmed"]);
    }
}

#[test]
fn a_cause_has_a_remedy_and_the_servers_own_words() {
    let refusal = |inside: &str| format!("<iq type='error' id='1'><error>{inside}</error></iq>");
    for (heard, expected) in [
        (
            refusal("<not-allowed/><closed-node/><text>Members\nonly</text>"),
            ["subscribe refused: closed-node", "open the node", "Members only"],
        ),
        (refusal("<too-sleepy/>"), ["subscribe refused: an unknown condition", "", "too-sleepy"]),
        (
            "<stream:error><conflict/><text>Replaced</text></stream:error>".into(),
            ["the server ended the stream: conflict", "clientId", "Replaced"],
        ),
    ] {
        let mut stage = bound(json!({"subscribe": [{"topic": "a"}]}));
        let [text, remedy, quote] = testing::cause(&mut stage, heard.as_bytes());
        assert_eq!([text, quote], [expected[0], expected[2]]);
        assert!(remedy.contains(expected[1]), "{remedy}");
    }
}
