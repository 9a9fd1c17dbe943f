"""What customers wish and choose, apart from what their contracts say."""
