//! Answers Prometheus, one short request at a time on each connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use crate::metrics::Metrics;

/// Beyond this many open connections, new ones are dropped.
const MOST_CONNECTIONS: usize = 64;

fn answer(mut stream: TcpStream, metrics: &Metrics) -> io::Result<()> {
    stream.set_read_timeout(Some(Duration::from_secs(5)))?;
    stream.set_write_timeout(Some(Duration::from_secs(5)))?;
    let mut lines = BufReader::new((&stream).take(16 << 10)).lines();
    let request = lines.next().transpose()?.unwrap_or_default();
    while lines.next().transpose()?.is_some_and(|header| !header.is_empty()) {}
    let (status, body) = match request.split([' ', '?']).collect::<Vec<_>>()[..] {
        ["GET", "/metrics" | "/", ..] => ("200 OK", metrics.exposition()),
        _ => ("404 Not Found", "Try GET /metrics\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes())
}

/// Serves until the process ends, and returns the address that it got.
pub fn serve(address: &str, metrics: Arc<Metrics>) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address)?;
    let (bound, open) = (listener.local_addr()?, Arc::new(metrics));
    std::thread::Builder::new().name("metrics".into()).spawn(move || {
        for stream in listener.incoming() {
            match stream {
                Ok(stream) if Arc::strong_count(&open) <= MOST_CONNECTIONS => {
                    let metrics = open.clone();
                    let _ = std::thread::Builder::new().spawn(move || answer(stream, &metrics));
                }
                _ => std::thread::sleep(Duration::from_millis(10)),
            }
        }
    })?;
    Ok(bound)
}
