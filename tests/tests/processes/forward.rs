//! `--expose` and `meshctl forward`.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;

use mesh_tests::{Background, Daemon, Mesh, PATIENCE, noise};

struct Tunnel {
    program: Background,
    listen: String,
}

impl Tunnel {
    fn open(from: &Daemon, to: &str) -> Self {
        let mut program = Background::start(&mut from.command(&["forward", "0", to, "--json"]));
        let facts: serde_json::Value = serde_json::from_str(&program.line()).unwrap();
        Self {
            program,
            listen: facts["listen"].as_str().unwrap().into(),
        }
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.listen).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }
}

/// A line of three, whose last node is `web` and exposes the listener as port 80.
fn mesh_with_service() -> (Mesh, TcpListener) {
    let service = TcpListener::bind("127.0.0.1:0").unwrap();
    let expose = format!("--expose=80={}", service.local_addr().unwrap());
    let flags = |node| {
        if node == 2 {
            vec![expose.clone(), "--name=web".into()]
        } else {
            vec![]
        }
    };
    (Mesh::settled(3, &[(0, 1), (1, 2)], flags), service)
}

fn read_all(mut stream: &TcpStream) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).map(|_| bytes)
}

fn write_and_close(mut stream: &TcpStream, bytes: &[u8]) {
    stream.write_all(bytes).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
}

#[test]
fn many_connections_each_get_their_answer_after_a_half_close() {
    let (mesh, service) = mesh_with_service();
    let tunnel = Tunnel::open(&mesh[0], "web:80");
    thread::spawn(move || {
        for stream in service.incoming().take(20).map(Result::unwrap) {
            thread::spawn(move || write_and_close(&stream, &read_all(&stream).unwrap()));
        }
    });
    thread::scope(|scope| {
        for seed in 0..20 {
            let stream = tunnel.connect();
            scope.spawn(move || {
                let bytes = noise(seed, seed as usize * 50_000);
                write_and_close(&stream, &bytes);
                assert!(read_all(&stream).unwrap() == bytes);
            });
        }
    });
}

#[test]
fn the_service_may_close_its_half_first() {
    let (mesh, service) = mesh_with_service();
    let tunnel = Tunnel::open(&mesh[0], &format!("{}:80", mesh[2].address));
    let client = tunnel.connect();
    let (server, _) = service.accept().unwrap();
    write_and_close(&server, b"greeting");
    assert_eq!(read_all(&client).unwrap(), b"greeting");
    let bytes = noise(0, 3 << 20);
    thread::scope(|scope| {
        scope.spawn(|| write_and_close(&client, &bytes));
        assert!(read_all(&server).unwrap() == bytes);
    });
}

#[test]
fn a_connection_that_is_cut_short_is_reset_at_the_other_end() {
    let (mut mesh, service) = mesh_with_service();
    let (tunnel, doomed) = (
        Tunnel::open(&mesh[0], "web:80"),
        Tunnel::open(&mesh[0], "web:80"),
    );
    let _client = doomed.connect();
    let (server, _) = service.accept().unwrap();
    server.set_read_timeout(Some(PATIENCE)).unwrap();
    drop(doomed);
    assert_eq!(
        read_all(&server).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );

    let mut client = tunnel.connect();
    let (mut server, _) = service.accept().unwrap();
    server.write_all(b"x").unwrap();
    client.read_exact(&mut [0]).unwrap();
    mesh[2].stop();
    assert_eq!(
        read_all(&client).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
}

#[test]
fn only_what_is_exposed_can_be_reached() {
    let (mesh, service) = mesh_with_service();
    let real_port = service.local_addr().unwrap().port();
    let assert_refused = |port, reason| {
        let mut tunnel = Tunnel::open(&mesh[0], &format!("web:{port}"));
        assert!(read_all(&tunnel.connect()).is_err());
        let complaint = tunnel.program.error_line();
        assert!(complaint.contains(reason), "{complaint}");
    };
    assert_refused(real_port, "has not exposed that port");
    service.set_nonblocking(true).unwrap();
    assert_eq!(service.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    mesh[0]
        .ctl(&["forward", &real_port.to_string(), "web:80"])
        .failure(1, "cannot listen");
    drop(service);
    assert_refused(80, "cannot connect to the service");
}
