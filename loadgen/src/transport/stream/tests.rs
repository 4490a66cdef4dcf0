use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use mio::{Events, Poll, Token};
use serde_json::json;
use throng_model::{Inputs, Scenario};

use super::*;
use crate::target::{Access, ClientRef};
use crate::transport::{Host, websocket};

/// A WebSocket to a peer that has read the request and sent its agreement.
fn upgraded(poll: &Poll) -> (Stream<mio::net::TcpStream>, TcpStream, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("ws://{}/a/b?c=d", listener.local_addr().unwrap());
    let spec = json!({"target": {"urls": [url]}, "groups": [{"name": "g", "count": 1}]});
    let scenario =
        Scenario::new(throng_model::decode(spec, "spec").unwrap(), &Default::default()).unwrap();
    let access = Access::new(&scenario, &Inputs::default(), &[url.parse().unwrap()]).ok().unwrap();
    let who = ClientRef { slot: 0, group: 0, index: 0, endpoint: 0 };
    let route = access.route(who);
    let socket = poll.registry().open_tcp(&route, Token(0)).unwrap();
    let mut link = Stream::new(socket, &route, None).unwrap();
    let (mut peer, _) = listener.accept().unwrap();
    link.flush().unwrap();
    assert_eq!(link.awaited(), Some("the WebSocket upgrade"));
    let mut request = [0; 1024];
    let length = peer.read(&mut request).unwrap();
    let request = String::from_utf8(request[..length].to_vec()).unwrap();
    peer.write_all(websocket::agreement(&request).as_bytes()).unwrap();
    (link, peer, request)
}

#[test]
fn the_request_names_the_path_the_host_and_the_subprotocol() {
    let (link, peer, request) = upgraded(&Poll::new().unwrap());
    let host = peer.local_addr().unwrap();
    assert!(request.starts_with(&format!("GET /a/b?c=d HTTP/1.1\r\nHost: {host}\r\n")));
    assert!(request.contains("\r\nSec-WebSocket-Protocol: mqtt\r\n"));
    assert!(link.socket.plain.kernel_socket().unwrap().nodelay().unwrap());
}

#[test]
fn the_last_bytes_are_followed_by_a_close_frame() {
    let poll = Poll::new().unwrap();
    let (mut link, mut peer, _) = upgraded(&poll);
    while link.awaited().is_some() {
        link.receive(&mut [0; 4096], |_, _| panic!("there is no payload")).unwrap();
    }
    link.send(b"bye").unwrap();
    link.close();
    drop(link);
    let mut wire = Vec::new();
    peer.read_to_end(&mut wire).unwrap();
    assert_eq!((wire.len(), wire[0], wire[9]), (9 + 8, 0x82, 0x88));
}

#[test]
fn a_hang_up_behind_bytes_that_hold_no_payload_is_not_left_unread() {
    let mut poll = Poll::new().unwrap();
    let (mut link, peer, _) = upgraded(&poll);
    drop(peer);
    let mut events = Events::with_capacity(1);
    while !events.iter().any(|event| event.is_read_closed()) {
        poll.poll(&mut events, Some(Duration::from_secs(30))).unwrap();
        assert!(!events.is_empty());
    }
    let mut receive = || link.receive(&mut [0; 4096], |_, _| panic!("there is no payload"));
    assert_eq!([receive(), receive()], [Ok(Remaining::More), Err(ConnectionError::CLOSED)]);
}

#[test]
fn pongs_cannot_pile_up_for_a_peer_that_does_not_read() {
    let poll = Poll::new().unwrap();
    let (mut link, mut peer, _) = upgraded(&poll);
    let pings = [&[0x89, 125][..], &[0; 125]].concat().repeat(100);
    let mut buffer = vec![0; 1 << 16];
    let cause = (0..5000).find_map(|_| {
        peer.write_all(&pings).unwrap();
        link.receive(&mut buffer, |_, _| Ok(0)).and_then(|_| link.send(&[])).err()
    });
    assert_eq!(cause, Some(ConnectionError::new("the broker went on sending but stopped reading")));
}

#[cfg(target_os = "linux")]
#[test]
fn a_read_says_how_long_its_bytes_had_been_waiting() {
    let poll = Poll::new().unwrap();
    let (mut link, mut peer, _) = upgraded(&poll);
    // The kernel begins to stamp a moment after it is asked, and a long wait is not trusted.
    let stamped = (0..200).find_map(|_| {
        let (before, mut age) = (crate::now(), None);
        peer.write_all(b"\x82\x01a").unwrap();
        std::thread::sleep(Duration::from_millis(5));
        link.receive(&mut [0; 4096], |input, waited| {
            age = waited;
            Ok(input.len())
        })
        .unwrap();
        Some((age?, crate::now() - before))
    });
    let (age, at_most) = stamped.unwrap();
    assert!((4_000..=at_most + 100).contains(&age), "{age} of {at_most}");
}
