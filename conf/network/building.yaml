name: building
