//! The least that a load can cost: its system calls, with one wake-up in a millisecond.

use std::io::{ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Token};

use crate::packets::{self, ACK};
use crate::{Load, Role};

const TICK: Duration = Duration::from_millis(1);

struct Connection {
    stream: TcpStream,
    /// The packets that its handshake still waits for.
    awaited: u8,
    read: usize,
    written: usize,
    /// The bytes of messages that it should have written by now.
    due: usize,
}

struct Floor {
    load: Load,
    connections: Vec<Connection>,
    ready: usize,
    message: usize,
    /// A window of messages and one more, so that a write can begin within one.
    messages: Vec<u8>,
    input: Vec<u8>,
}

pub(crate) fn run(load: Load) -> Result<()> {
    let (mut poll, mut events) = (Poll::new()?, Events::with_capacity(8192));
    let message = packets::publish(load.size);
    let mut floor = Floor {
        load,
        connections: Vec::with_capacity(load.connections()),
        ready: 0,
        message: message.len(),
        messages: message.repeat(load.window + 1),
        input: vec![0; 64 << 10],
    };
    let (began, publishers) = (Instant::now(), load.publishers());
    let (mut all_ready, mut sent) = (None, 0);
    while began.elapsed() < load.duration() {
        let turn = Instant::now();
        let due = ((turn - began).as_secs_f64() * load.connect_rate) as usize;
        while floor.connections.len() < due.min(load.connections()) {
            floor.connect(&poll)?;
        }
        let mut rest = TICK;
        if floor.ready == load.connections() {
            let passed = (turn - *all_ready.get_or_insert(turn)).as_secs_f64();
            let rate = load.rate * publishers.len() as f64;
            while (sent as f64) < passed * rate {
                floor.publish(publishers.start + sent % publishers.len(), 1)?;
                sent += 1;
            }
            let next = if rate > 0.0 { sent as f64 / rate - passed } else { 1.0 };
            rest = Duration::from_secs_f64(next.max(0.0));
        }
        std::thread::sleep(TICK.saturating_sub(turn.elapsed()));
        poll.poll(&mut events, Some(rest.saturating_sub(turn.elapsed())))?;
        for event in &events {
            floor.serve(event.token().0)?;
        }
    }
    Ok(())
}

impl Floor {
    fn connect(&mut self, poll: &Poll) -> Result<()> {
        let client = self.connections.len();
        let mut stream = throng_loadgen::connect_from(None, self.load.address())?;
        stream.set_nodelay(true)?;
        let is_bulky = self.load.role == Role::FlatOut;
        let interest =
            if is_bulky { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        poll.registry().register(&mut stream, Token(client), interest)?;
        let hello = packets::connect(client);
        // On loopback a connection is up at once, unless the broker's queue is full.
        while stream.write(&hello).is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
            std::thread::sleep(TICK);
        }
        let awaited = 1 + u8::from(self.load.subscribes(client));
        self.connections.push(Connection { stream, awaited, read: 0, written: 0, due: 0 });
        Ok(())
    }

    fn serve(&mut self, client: usize) -> Result<()> {
        let connection = &mut self.connections[client];
        let count = match connection.stream.read(&mut self.input) {
            Ok(0) => bail!("the broker hung up"),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return self.publish(client, 0),
            count => count?,
        };
        if connection.awaited > 0 {
            connection.awaited -= 1;
            if connection.awaited > 0 {
                return Ok(connection.stream.write_all(&packets::subscribe())?);
            }
            self.ready += 1;
            if self.load.role == Role::FlatOut {
                self.publish(client, self.load.window)?;
            }
        } else if self.load.subscribes(client) {
            for message in self.input[..count].chunks(self.message) {
                let body = packets::measure(message).map(|(_, start)| &message[start..]);
                let Some(ack) = body.and_then(packets::ack_of) else { bail!("a split packet") };
                connection.stream.write_all(&ack)?;
            }
        } else if self.load.role == Role::FlatOut {
            let before = connection.read / ACK;
            connection.read += count;
            let acked = connection.read / ACK - before;
            self.publish(client, acked)?;
        }
        Ok(())
    }

    fn publish(&mut self, client: usize, messages: usize) -> Result<()> {
        let Connection { stream, written, due, .. } = &mut self.connections[client];
        *due += messages * self.message;
        while written < due {
            let waiting = &self.messages[*written % self.message..];
            match stream.write(&waiting[..waiting.len().min(*due - *written)]) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                count => *written += count?,
            }
        }
        Ok(())
    }
}
