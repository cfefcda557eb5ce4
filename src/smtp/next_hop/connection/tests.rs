use tokio::io::AsyncReadExt;
use tokio::net::UnixStream;

use super::*;
use crate::mail::Header;
use postseal_smime::testing::body_cut_short;

#[tokio::test]
async fn a_body_that_breaks_off_is_never_followed_by_the_dot() {
    for lines in [1, 1000] {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let time_limit = Duration::from_secs(60);
        let mut connection = Connection::new(
            BufferedStream::new(Box::new(ours), time_limit),
            0,
            time_limit,
        );
        connection.state = State::Busy;
        let message = Outgoing::new(Header::default(), body_cut_short(lines));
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
