use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;

use super::*;
use crate::mail::{self, Body, Chunks, Header, Source};

/// Promises two chunks and gives one.
struct CutShort(Vec<u8>, bool);

impl Source for CutShort {
    fn size(&self) -> usize {
        2 * self.0.len()
    }

    fn open(&self) -> Box<dyn Chunks> {
        Box::new(Self(self.0.clone(), true))
    }
}

impl Chunks for CutShort {
    fn next(&mut self) -> mail::Result<Option<&[u8]>> {
        Ok(std::mem::take(&mut self.1).then_some(&self.0))
    }
}

#[tokio::test]
async fn a_body_that_breaks_off_is_never_followed_by_the_dot() {
    for lines in [1, 1000] {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let patience = Duration::from_secs(60);
        let mut connection = Connection::new(Wire::new(Box::new(ours), patience), 0, patience);
        connection.state = State::Busy;
        let message = Outgoing {
            header: Header::default(),
            body: Body::base64(CutShort(vec![0; 57 * lines], false)),
        };
        let send = async {
            let error = connection.finish(&message).await.unwrap_err();
            assert!(error.to_string().contains("abandoned") && !connection.is_reusable());
            connection.quit().await;
        };
        let mut received = Vec::new();
        tokio::join!(send, theirs.read_to_end(&mut received))
            .1
            .unwrap();
        assert!(!received.contains(&b'.'));
    }
}
