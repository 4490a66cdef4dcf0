//! A proxy that does to deliveries what a real broker cannot be asked to.

use std::io::{BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::listen;

/// Listens in front of a broker, and gives its port. All that the broker sends is held for `delay`,
/// and its nth PUBLISH, counted over all connections, is passed on `copies(n)` times.
pub(crate) fn proxy(broker: u16, delay: Duration, copies: fn(u64) -> usize) -> u16 {
    let (listener, port) = listen();
    let deliveries = Arc::new(AtomicU64::new(0));
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let broker = TcpStream::connect(("127.0.0.1", broker)).unwrap();
            client.set_nodelay(true).unwrap();
            broker.set_nodelay(true).unwrap();
            let (mut from_client, mut to_broker) =
                (client.try_clone().unwrap(), broker.try_clone().unwrap());
            thread::spawn(move || {
                let _ = std::io::copy(&mut from_client, &mut to_broker);
                to_broker.shutdown(Shutdown::Write)
            });
            let (queue, held) = mpsc::channel();
            let deliveries = Arc::clone(&deliveries);
            thread::spawn(move || {
                let mut from_broker = BufReader::new(broker);
                while let Some(packet) = read_packet(&mut from_broker) {
                    let is_delivery = packet[0] >> 4 == 3;
                    let times = if is_delivery {
                        copies(deliveries.fetch_add(1, Ordering::Relaxed))
                    } else {
                        1
                    };
                    let _ = queue.send((Instant::now() + delay, packet.repeat(times)));
                }
            });
            thread::spawn(move || release(&held, client));
        }
    });
    port
}

pub(super) fn release(
    held: &mpsc::Receiver<(Instant, Vec<u8>)>,
    mut client: TcpStream,
) -> std::io::Result<()> {
    for (due, bytes) in held {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        client.write_all(&bytes)?;
    }
    client.shutdown(Shutdown::Both)
}

pub(super) fn read_packet(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut packet = vec![0; 2];
    stream.read_exact(&mut packet).ok()?;
    while packet[packet.len() - 1] >= 0x80 {
        let mut byte = [0];
        stream.read_exact(&mut byte).ok()?;
        packet.extend(byte);
    }
    let length =
        packet[1..].iter().rev().fold(0, |length, byte| length << 7 | usize::from(byte & 0x7F));
    let header = packet.len();
    packet.resize(header + length, 0);
    stream.read_exact(&mut packet[header..]).ok()?;
    Some(packet)
}
