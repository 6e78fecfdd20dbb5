//! A node's key, and the QUIC settings that authenticate both ends by key alone.
//!
//! Links and sessions share these. A certificate only carries a public key: its names, dates and issuer are
//! never read, so the wall clock does not matter.

mod verifier;

use std::any::Any;
use std::sync::Arc;

use ed25519_dalek::SigningKey;
use ed25519_dalek::pkcs8::{EncodePrivateKey, KeypairBytes};
use mesh_proto::Address;
use quinn_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn_proto::{ClientConfig, EndpointConfig, HashedConnectionIdGenerator, ServerConfig};
use ring::hmac;
use rustls::crypto::{CryptoProvider, ring as provider};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use verifier::ByKey;

/// The name to pass to `connect`. Nothing checks it, and it is not sent.
pub(crate) const SERVER_NAME: &str = "mesh";

/// The cryptographic library refused the node's key.
#[derive(Debug, thiserror::Error)]
#[error("cannot use the node's key: {0}")]
pub(crate) struct KeyError(String);

/// A node's Ed25519 key and its address.
#[derive(Clone)]
pub(crate) struct Identity {
    seed: [u8; 32],
    public_key: [u8; 32],
    certified: Arc<SingleCertAndKey>,
    provider: Arc<CryptoProvider>,
}

impl Identity {
    /// The identity that an Ed25519 seed gives.
    pub(crate) fn from_seed(seed: &[u8; 32]) -> Result<Self, KeyError> {
        Self::build(seed).map_err(|error| KeyError(error.to_string()))
    }

    fn build(seed: &[u8; 32]) -> Result<Self, Box<dyn std::error::Error>> {
        let pair = KeypairBytes {
            secret_key: *seed,
            public_key: None,
        };
        let der = PrivatePkcs8KeyDer::from(pair.to_pkcs8_der()?.as_bytes().to_vec());
        let signer = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&der, &rcgen::PKCS_ED25519)?;
        let certificate = rcgen::CertificateParams::default().self_signed(&signer)?;
        #[expect(deprecated, reason = "it lacks post-quantum groups, and we offer none")]
        let provider = CryptoProvider {
            // AES-128 leads because every packet pays for it, and X25519 is no stronger.
            cipher_suites: vec![
                provider::cipher_suite::TLS13_AES_128_GCM_SHA256,
                provider::cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
            ],
            kx_groups: vec![provider::kx_group::X25519],
            ..provider::default_provider()
        };
        let key = provider::sign::any_eddsa_type(&der)?;
        Ok(Self {
            seed: *seed,
            public_key: SigningKey::from_bytes(seed).verifying_key().to_bytes(),
            certified: Arc::new(CertifiedKey::new(vec![certificate.into()], key).into()),
            provider: Arc::new(provider),
        })
    }

    /// The node's address.
    pub(crate) fn address(&self) -> Address {
        Address::from_public_key(&self.public_key)
    }

    /// The node's public key.
    pub(crate) fn public_key(&self) -> &[u8; 32] {
        &self.public_key
    }

    /// Settings for accepting connections that speak `alpn`, from any holder of an Ed25519 key.
    pub(crate) fn server_config(&self, alpn: &[u8]) -> ServerConfig {
        let mut tls = rustls::ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("the provider has TLS 1.3 suites")
            .with_client_cert_verifier(Arc::new(ByKey { expected: None }))
            .with_cert_resolver(self.certified.clone());
        tls.alpn_protocols = vec![alpn.to_vec()];
        tls.send_tls13_tickets = 0;
        tls.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        let crypto = QuicServerConfig::try_from(tls).expect("the provider has AES-128-GCM");
        ServerConfig::with_crypto(Arc::new(crypto))
    }

    /// Settings for dialling with `alpn`. With `expected`, the handshake fails unless that node answers.
    pub(crate) fn client_config(&self, alpn: &[u8], expected: Option<Address>) -> ClientConfig {
        let mut tls = rustls::ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])
            .expect("the provider has TLS 1.3 suites")
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(ByKey { expected }))
            .with_client_cert_resolver(self.certified.clone());
        tls.alpn_protocols = vec![alpn.to_vec()];
        tls.enable_sni = false;
        tls.resumption = rustls::client::Resumption::disabled();
        let crypto = QuicClientConfig::try_from(tls).expect("the provider has AES-128-GCM");
        ClientConfig::new(Arc::new(crypto))
    }

    /// Settings for an endpoint that speaks `alpn`.
    ///
    /// Its stateless-reset and connection-id keys come from the node's key, so a restarted node ends its old
    /// connections at their first packet.
    pub(crate) fn endpoint_config(&self, alpn: &[u8]) -> EndpointConfig {
        let root = hmac::Key::new(hmac::HMAC_SHA256, &self.seed);
        let derive = |purpose: &[u8]| hmac::sign(&root, &[purpose, alpn].concat());
        let reset_key = hmac::Key::new(hmac::HMAC_SHA256, derive(b"reset ").as_ref());
        let id_key = derive(b"connection id ").as_ref()[..8]
            .iter()
            .fold(0, |key, &byte| key << 8 | u64::from(byte));
        let mut config = EndpointConfig::new(Arc::new(reset_key));
        config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
        config
    }
}

/// The public key that the other end proved, given a connection's `peer_identity()`.
pub(crate) fn peer_key(identity: Option<Box<dyn Any>>) -> Option<[u8; 32]> {
    let chain = identity?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    verifier::public_key(chain.first()?).ok()
}

/// The address that the other end proved, given a connection's `peer_identity()`.
pub(crate) fn peer_address(identity: Option<Box<dyn Any>>) -> Option<Address> {
    peer_key(identity).map(|key| Address::from_public_key(&key))
}
