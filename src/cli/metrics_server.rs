//! Answers Prometheus and the probes of a supervisor, one short request on each connection.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::metrics::Metrics;

/// Beyond this many open connections, new ones are dropped.
const MOST_CONNECTIONS: usize = 64;
const MOST_REQUEST_BYTES: usize = 16 << 10;
/// The time for a whole request, however slowly it comes.
const PATIENCE: Duration = Duration::from_secs(5);

/// The status and the body.
fn respond(method: &str, target: &str, metrics: &Metrics) -> (&'static str, String) {
    // A proxy sends the whole URL.
    let path = target.split_once("://").map_or(target, |(_, rest)| rest.find('/').map_or("/", |start| &rest[start..]));
    match path.split('?').next().unwrap_or_default() {
        path if !["/", "/metrics", "/health", "/ready"].contains(&path) => {
            ("404 Not Found", "Try /metrics, /health or /ready\n".into())
        }
        _ if !matches!(method, "GET" | "HEAD") => ("405 Method Not Allowed", "Use GET or HEAD\n".into()),
        "/ready" if metrics.has_joined.get() == 0 => {
            ("503 Service Unavailable", "waiting for the other processes\n".into())
        }
        "/health" | "/ready" => ("200 OK", "ok\n".into()),
        _ => ("200 OK", metrics.exposition()),
    }
}

fn answer(mut stream: TcpStream, metrics: &Metrics) -> io::Result<()> {
    let (deadline, mut bytes, mut filled) = (Instant::now() + PATIENCE, vec![0; MOST_REQUEST_BYTES], 0);
    let read = |stream: &mut TcpStream, room: &mut [u8]| {
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        stream.read(room)
    };
    let (wants_body, (status, body)) = loop {
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        match (request.parse(&bytes[..filled]), request.method, request.path) {
            (Ok(httparse::Status::Complete(_)), Some(method), Some(path)) => {
                break (method != "HEAD", respond(method, path, metrics));
            }
            (Ok(_), ..) if filled < MOST_REQUEST_BYTES => {}
            (Ok(_) | Err(httparse::Error::TooManyHeaders), ..) => {
                break (true, ("431 Request Header Fields Too Large", String::new()));
            }
            (Err(error), ..) => break (true, ("400 Bad Request", format!("{error}\n"))),
        }
        match read(&mut stream, &mut bytes[filled..])? {
            0 => return Ok(()),
            count => filled += count,
        }
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.set_write_timeout(Some(PATIENCE))?;
    stream.write_all((head + if wants_body { &body } else { "" }).as_bytes())?;
    // Closing with part of a request unread would reset the connection, and the client might lose the answer.
    stream.shutdown(Shutdown::Write)?;
    while read(&mut stream, &mut bytes)? > 0 {}
    Ok(())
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
