//! The plainest way to time a broker.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::Load;
use crate::packets::{self, ACK};

pub(crate) fn run(load: Load) -> Result<()> {
    let mut stream = TcpStream::connect(load.address())?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    let mut exchange = |packet: &[u8]| -> Result<Duration> {
        let sent = Instant::now();
        stream.write_all(packet)?;
        stream.read_exact(&mut [0; ACK])?;
        Ok(sent.elapsed())
    };
    exchange(&packets::connect(0))?;
    let (message, began) = (packets::publish(load.size), Instant::now());
    let (rate, mut times) = (load.rate * load.clients as f64, Vec::new());
    while began.elapsed() < load.duration() {
        let due = Duration::from_secs_f64(times.len() as f64 / rate);
        std::thread::sleep(due.saturating_sub(began.elapsed()));
        times.push(exchange(&message)?);
    }
    times.sort_unstable();
    println!("{}", times[times.len() / 2].as_secs_f64() * 1e6);
    Ok(())
}
