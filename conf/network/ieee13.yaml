name: ieee13
