//! Gives a broker a known capacity, which no real one can be asked for.

use std::io::BufReader;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::listen;
use super::proxy::{read_packet, release};

/// Listens in front of a broker, and gives its port. It passes on at most `per_second` messages
/// from all clients together, and queues the rest.
pub(crate) fn bottleneck(broker: u16, per_second: u32) -> u16 {
    let (listener, port) = listen();
    let free_at = Arc::new(Mutex::new(Instant::now()));
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let broker = TcpStream::connect(("127.0.0.1", broker)).unwrap();
            let [mut to_client, mut from_broker] = [&client, &broker].map(|stream| {
                stream.set_nodelay(true).unwrap();
                stream.try_clone().unwrap()
            });
            thread::spawn(move || {
                let _ = std::io::copy(&mut from_broker, &mut to_client);
                to_client.shutdown(Shutdown::Both)
            });
            let ((queue, held), free_at) = (mpsc::channel(), Arc::clone(&free_at));
            thread::spawn(move || {
                let mut from_client = BufReader::new(client);
                while let Some(packet) = read_packet(&mut from_client) {
                    let mut due = Instant::now();
                    if packet[0] >> 4 == 3 {
                        let mut free_at = free_at.lock().unwrap();
                        // A little credit makes up for a moment in which nothing got the CPU.
                        due = (*free_at).max(due - Duration::from_millis(30));
                        *free_at = due + Duration::from_secs(1) / per_second;
                    }
                    let _ = queue.send((due, packet));
                }
            });
            thread::spawn(move || release(&held, broker));
        }
    });
    port
}
