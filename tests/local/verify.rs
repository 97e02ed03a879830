//! `keywheel verify`: its inputs, its output and its exit status.

use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{
    LocalKey, Output, Run, Upstream, advised, assert_says, free_port, keywheel, version_1,
};

/// A key, whose set is the file `jwks.json` in the folder where commands run.
struct Desk {
    key: LocalKey,
    folder: TempDir,
}

impl Desk {
    fn new() -> Self {
        let (key, folder) = (LocalKey::named("current"), TempDir::new().unwrap());
        std::fs::write(folder.path().join("jwks.json"), key.jwks()).unwrap();
        Self { key, folder }
    }

    fn verify(&self, line: &str, input: impl AsRef<[u8]>) -> Output {
        keywheel(&["verify"]).args(line.split(' ')).current_dir(&self.folder).feed(input)
    }

    fn shell(&self, script: &str) {
        Command::new("sh").args(["-ec", script]).current_dir(&self.folder).run().ok();
    }
}

#[track_caller]
fn assert_exit(output: Output, code: i32, words: &str) {
    assert_eq!((output.code, output.stdout.as_str()), (Some(code), ""), "{output:?}");
    assert_says(&output.stderr, &[words]);
}

#[test]
fn a_valid_token_is_taken_however_it_is_given() {
    let desk = Desk::new();
    let token = desk.key.token(json!({"aud": "wallet", "iss": "id"}));
    let utf16 = format!("\u{feff}{token}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (arguments, input) in [
        (token.as_str(), Vec::new()),
        ("-", format!("{token}\n").into()),
        ("--iss id", format!("Authorization: Bearer {token}").into()),
        ("-", format!("\"{}\n  {}\"", &token[..40], &token[40..]).into()),
        ("-", json!({"access_token": token, "id_token": "a.b.c"}).to_string().into()),
        ("--audience other --audience wallet", utf16),
    ] {
        assert_eq!(
            desk.verify(&format!("--keys jwks.json {arguments}"), input).json()["sub"],
            "alice"
        );
    }
}

#[test]
fn claims_are_printed_exactly_and_cannot_steer_the_terminal() {
    let desk = Desk::new();
    let payload = "{\"sub\":\"a\u{9b}2J\",\"exp\":9999999999,\"id\":123456789012345678901234567890,\"list\":[1,\r\t2]}";
    let printed = desk.verify("--keys jwks.json", desk.key.sign(payload)).ok();
    assert_says(&printed, &[r#""a\u009b2J""#, "123456789012345678901234567890", "[1, 2]"]);
}

#[test]
fn an_invalid_token_exits_with_1_and_says_why() {
    let desk = Desk::new();
    let just_expired = desk.key.token(json!({"exp": jiff::Timestamp::now().as_second() - 1}));
    let cases = [
        (
            "-",
            LocalKey::named("gone").token(json!({})),
            r#"kid "gone" is unknown; the set has "current""#,
        ),
        ("-", LocalKey::named("current").token(json!({})), "signature is wrong"),
        ("-", just_expired.clone(), "expired"),
        ("--audience wallet", desk.key.token(json!({"aud": "shop"})), r#"audience is ["shop"]"#),
        ("--iss id", desk.key.token(json!({"iss": "other"})), r#"issuer is "other""#),
        ("-", String::new(), "the token is empty"),
        ("jwks.json", String::new(), "to read a file, write `< FILE`"),
    ];
    for (arguments, token, words) in cases {
        assert_exit(desk.verify(&format!("--keys jwks.json {arguments}"), token), 1, words);
    }
    desk.verify("--keys jwks.json --clock-skew 1h", just_expired).ok();
}

#[test]
fn keys_that_cannot_be_used_exit_with_2_whatever_the_token() {
    let desk = Desk::new();
    desk.shell("openssl genpkey -algorithm ed25519 -out private.pem");
    let closed = format!("--issuer http://127.0.0.1:{}", free_port());
    let cases = [
        ("--keys missing.json", "missing.json: No such file"),
        ("--keys private.pem", "holds a private key"),
        ("--keys /dev/zero", "larger than 1048576 bytes"),
        ("--keys jwks.json --x5c-ca jwks.json", "the CA file jwks.json: it holds no certificate"),
        (&closed, "Connection refused"),
        ("-", "--keys <FILE|URL>|--issuer <URL>"),
    ];
    for (arguments, words) in cases {
        assert_exit(desk.verify(arguments, "junk"), 2, words);
    }
}

#[test]
fn an_rsa_key_of_1024_bits_needs_its_flag() {
    let desk = Desk::new();
    desk.shell(
        r#"encode() { openssl base64 -A | tr +/ -_ | tr -d '=\n'; }
           openssl genrsa -out key 1024; openssl pkey -in key -pubout -out public.pem
           signed=$(echo '{"alg":"RS512"}' | encode).$(echo '{"sub":"a","exp":9999999999}' | encode)
           echo "$signed.$(printf %s "$signed" | openssl dgst -sha512 -sign key | encode)" > token"#,
    );
    let token = std::fs::read(desk.folder.path().join("token")).unwrap();
    assert_exit(desk.verify("--keys public.pem", &token), 2, "1024 bits, which is too weak");
    assert_eq!(desk.verify("--keys public.pem --allow-rsa-1024", &token).json()["sub"], "a");
}

#[test]
fn a_genuine_token_is_valid_whatever_its_subject_and_against_keys_without_a_kid() {
    let desk = Desk::new();
    let unnamed = |key: &LocalKey| {
        let mut set: serde_json::Value = serde_json::from_str(&key.jwks()).unwrap();
        set["keys"][0]["kid"].take();
        set["keys"][0].take()
    };
    let keys = json!({"keys": [unnamed(&LocalKey::named("old")), unnamed(&desk.key)]});
    std::fs::write(desk.folder.path().join("jwks.json"), keys.to_string()).unwrap();
    for subject in [json!(null), json!(7)] {
        let token = desk.key.token(json!({"sub": subject}));
        assert_eq!(desk.verify("--keys jwks.json", token).json()["sub"], subject);
    }
}

#[test]
fn a_server_certificate_that_curl_would_take_is_explained_and_the_advice_works() {
    let desk = Desk::new();
    let read = |name| std::fs::read_to_string(desk.folder.path().join(name)).unwrap();
    let verify = |ca: &str| {
        let server = Upstream::presenting(&read("crt"), &read("key"));
        server.publish(&[&desk.key]);
        desk.verify(
            &format!("--keys {} --tls-ca {ca}", server.jwks_url()),
            desk.key.token(json!({})),
        )
    };
    let new = "openssl req -noenc -newkey ed25519 -subj /CN=server -keyout key";
    let named = format!("{new} -x509 -addext subjectAltName=IP:127.0.0.1 -out crt");

    desk.shell(&named);
    let refusal = verify("crt").failure();
    assert_says(&refusal, &["is a CA's own"]);
    let not_a_ca = advised(&refusal, "-addext");
    desk.shell(&format!("{named} {not_a_ca}"));
    verify("crt").ok();

    desk.shell(&format!(
        "openssl req -x509 -noenc -newkey ed25519 -subj /CN=ca -keyout ca.key -out ca.crt
         {named} {not_a_ca} -CA ca.crt -CAkey ca.key"
    ));
    assert_exit(
        verify("crt"),
        2,
        "crt holds a server's own certificate; put the CA that issued it there",
    );
    verify("ca.crt").ok();

    desk.shell(
        "openssl req -x509 -noenc -newkey rsa-pss -subj /CN=ca -keyout pss.key -out pss.crt",
    );
    assert_exit(verify("pss.crt"), 2, "RSA-PSS");
    desk.shell(&format!(
        "{named} {not_a_ca} -addext 1.2.3=critical,DER:0500 -CA ca.crt -CAkey ca.key"
    ));
    let server = Upstream::presenting(&read("crt"), &read("key"));
    let look = advised(&verify("ca.crt").failure(), "openssl")
        .replace("HOST:PORT", &server.url["https://".len()..]);
    desk.shell(&format!("{look} | grep 'BEGIN CERTIFICATE'"));

    std::fs::write(desk.folder.path().join("crt"), version_1(&read("crt"))).unwrap();
    assert_exit(verify("ca.crt"), 2, "is X.509 version 1");
}

#[test]
fn a_reply_that_refuses_a_token_is_quoted() {
    let reply =
        json!({"error": "invalid_client", "error_description": "client authentication failed"});

    let output = Desk::new().verify("--keys jwks.json", reply.to_string());

    assert_exit(output, 1, r#"the reply holds no token, but the error "invalid_client""#);
}
