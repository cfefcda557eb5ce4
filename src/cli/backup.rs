//! `postseal backup` and `postseal restore`.
