//! A broker that only acknowledges, so that the generator is the limit.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::packets;

pub(crate) fn run(port: u16, duration: Duration) -> Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(|| serve(stream));
        }
    });
    thread::sleep(duration);
    Ok(())
}

/// It takes packets that are much smaller than its buffer.
fn serve(mut stream: TcpStream) -> Result<()> {
    stream.set_nodelay(true)?;
    let (mut input, mut filled, mut answers) = (vec![0; 256 << 10], 0, Vec::new());
    while let count @ 1.. = stream.read(&mut input[filled..])? {
        filled += count;
        let mut rest = &input[..filled];
        while let Some((size, body)) =
            packets::measure(rest).filter(|(size, _)| *size <= rest.len())
        {
            match rest[0] {
                0x10 => answers.extend([0x20, 2, 0, 0]),
                0x32 => answers.extend(packets::ack_of(&rest[body..size]).into_iter().flatten()),
                _ => return Ok(()),
            }
            rest = &rest[size..];
        }
        let used = filled - rest.len();
        input.copy_within(used..filled, 0);
        filled -= used;
        stream.write_all(&answers)?;
        answers.clear();
    }
    Ok(())
}
